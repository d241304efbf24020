from billing.usage.moving import move_journal
from billing.usage.warnings import warn_about_quotas
from portal.kit.jobs import Job

MOVE_JOURNAL = Job("move_journal", move_journal, every_seconds=2)
WARN_ABOUT_QUOTAS = Job("warn_about_quotas", warn_about_quotas, every_seconds=10)
