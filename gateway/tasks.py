from gateway.access_log.queue import move_access_log, prune_access_log
from portal.kit.jobs import Job

MOVE_ACCESS_LOG = Job("move_access_log", move_access_log, every_seconds=2)
PRUNE_ACCESS_LOG = Job("prune_access_log", prune_access_log, every_seconds=600)
