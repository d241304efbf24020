"""The one expiry rule. Standing follows from dates alone, never from whether a job has run."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from django.db import models


class Standing(models.TextChoices):
    PENDING = "pending"
    TRIALING = "trialing"
    ACTIVE = "active"
    EXPIRING = "expiring"
    GRACE = "grace"
    EXPIRED = "expired"
    CANCELLED = "cancelled"


ENDED = frozenset({Standing.EXPIRED, Standing.CANCELLED})
CALLABLE = frozenset({Standing.TRIALING, Standing.ACTIVE, Standing.EXPIRING, Standing.GRACE})


def earliest(*moments: datetime | None) -> datetime | None:
    return min((moment for moment in moments if moment), default=None)


@dataclass(frozen=True)
class Dates:
    starts_at: datetime
    # Where regular periods begin. A trial has one only if it converts.
    anchor: datetime | None
    trial_ends_at: datetime | None
    ends_at: datetime | None
    cancels_at: datetime | None
    remind: timedelta
    grace: timedelta

    @cached_property
    def expires_at(self) -> datetime | None:
        return earliest(self.ends_at, None if self.anchor else self.trial_ends_at)

    @cached_property
    def cut_off_at(self) -> datetime | None:
        """When calls stop. A cancellation has no grace."""
        if self.cancels_at:
            return earliest(self.cancels_at, self.expires_at)
        return self.expires_at + self.grace if self.expires_at else None

    def is_trial(self, now: datetime) -> bool:
        return self.trial_ends_at is not None and (self.anchor is None or now < self.anchor)

    def standing(self, now: datetime) -> Standing:
        if self.cut_off_at and now >= self.cut_off_at:
            return Standing.CANCELLED if self.cancels_at else Standing.EXPIRED
        if now < self.starts_at:
            return Standing.PENDING
        if self.expires_at and not self.cancels_at:
            if now >= self.expires_at:
                return Standing.GRACE
            if now >= self.expires_at - self.remind:
                return Standing.EXPIRING
        return Standing.TRIALING if self.is_trial(now) else Standing.ACTIVE

    def next_stage_at(self, now: datetime) -> datetime | None:
        """When the way towards expiry next takes a step."""
        if self.expires_at is None or self.cancels_at:
            return None
        steps = (self.starts_at, self.expires_at - self.remind, self.expires_at, self.expires_at + self.grace)
        return earliest(*(step for step in steps if step > now))
