from decimal import Decimal

from django.db import models

from accounts.tenancy import TenantModel
from portal.kit.ids import ID_LENGTH
from portal.kit.quantities import MILLION, from_millionths


class Counted(TenantModel):
    """A quantity as two integers: SQLite would keep a decimal as a float, and one integer could overflow."""

    # Not a foreign key: open calls have none, and the journal must never be stuck on a missing row.
    subscription_id = models.CharField(max_length=ID_LENGTH, blank=True)
    period_start = models.DateTimeField()
    meter = models.CharField(max_length=40)
    whole = models.BigIntegerField()
    millionths = models.BigIntegerField()

    class Meta(TenantModel.Meta):
        abstract = True

    @property
    def quantity(self) -> Decimal:
        return from_millionths(self.whole * MILLION + self.millionths)


class HourlyUsage(Counted):
    """An hour in which a period begins has a row for each of the two periods."""

    hour = models.DateTimeField()
    key_id = models.CharField(max_length=ID_LENGTH, blank=True)
    operation = models.CharField(max_length=200)

    IDENTITY = ("subscription_id", "period_start", "hour", "key_id", "operation", "meter", "seller_id")

    class Meta(Counted.Meta):
        indexes = [models.Index(fields=["seller", "hour"])]
        constraints = [
            models.UniqueConstraint(
                fields=["subscription_id", "period_start", "hour", "key_id", "operation", "meter", "seller"],
                name="one_total_per_hour",
            )
        ]


class PeriodUsage(Counted):
    """The sum of a period's hours, written in the same transaction, so that a quota is one row to read."""

    has_grown = models.BooleanField(db_default=True)
    warned_at_percent = models.PositiveSmallIntegerField(db_default=0)

    IDENTITY = ("subscription_id", "period_start", "meter", "seller_id")

    class Meta(Counted.Meta):
        indexes = [models.Index(fields=["id"], condition=models.Q(has_grown=True), name="usage_to_check")]
        constraints = [
            models.UniqueConstraint(
                fields=["subscription_id", "period_start", "meter", "seller"], name="one_total_per_period"
            )
        ]


class JournalPosition(models.Model):
    """The last entry moved from one shard's journal. A Redis that comes back empty starts a new epoch."""

    shard = models.PositiveSmallIntegerField()
    epoch = models.CharField(max_length=32)
    entry_id = models.CharField(max_length=48)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["shard", "epoch"], name="one_position_per_journal")]
