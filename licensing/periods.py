"""Periods count from an anchor, in UTC, and exclude their end."""

import calendar
from dataclasses import dataclass
from datetime import UTC, datetime


@dataclass(frozen=True)
class Span:
    start: datetime
    end: datetime


def add_months(anchor: datetime, months: int) -> datetime:
    """Always from the anchor, so that the 31st comes back after a short month."""
    anchor = anchor.astimezone(UTC)
    year, month = divmod(anchor.year * 12 + anchor.month - 1 + months, 12)
    return anchor.replace(year=year, month=month + 1, day=min(anchor.day, calendar.monthrange(year, month + 1)[1]))


def period_at(anchor: datetime, moment: datetime, months: int = 1) -> Span:
    """The period that holds `moment`; before the anchor, the first."""
    anchor = anchor.astimezone(UTC)
    moment = max(anchor, moment.astimezone(UTC))
    count = ((moment.year - anchor.year) * 12 + moment.month - anchor.month) // months
    if add_months(anchor, count * months) > moment:
        count -= 1
    return Span(add_months(anchor, count * months), add_months(anchor, (count + 1) * months))
