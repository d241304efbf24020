"""Usage, shaped for pages. All of it comes from totals, never from the access log."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal

from django.db.models import QuerySet

from billing.models import HourlyUsage
from billing.usage.journal import start_of_hour
from billing.usage.totals import period_totals, summed
from licensing.models import Subscription

CHART_DAYS = 30
BAR_STEP, CHART_HEIGHT = 20, 120


@dataclass(frozen=True)
class Gauge:
    meter: str
    used: Decimal
    limit: Decimal | None
    is_own_cap: bool

    @property
    def percent(self) -> int:
        return min(int(self.used * 100 / self.limit), 100) if self.limit else 100


def gauges(subscription: Subscription, now: datetime) -> list[Gauge]:
    used = period_totals(subscription.id, subscription.period(now).start)
    quota, plan_quota = subscription.quota(now), subscription.plan_quota(now)
    return [
        Gauge(meter, used.get(meter, Decimal(0)), quota.get(meter), quota.get(meter) != plan_quota.get(meter))
        for meter in dict.fromkeys(["calls", *quota, *used])
    ]


@dataclass(frozen=True)
class Bar:
    day: date
    calls: Decimal
    x: int
    height: int

    @property
    def y(self) -> int:
        return CHART_HEIGHT - self.height


@dataclass(frozen=True)
class Chart:
    bars: list[Bar]
    total: Decimal
    peak: Decimal


def calls_by_day(usage: QuerySet[HourlyUsage], now: datetime) -> Chart:
    first = start_of_hour(now).replace(hour=0) - timedelta(days=CHART_DAYS - 1)
    totals = summed(usage.filter(meter="calls", day__gte=first.date()), "day")
    days = [first.date() + timedelta(days=number) for number in range(CHART_DAYS)]
    calls = [max(totals.get((day,), Decimal(0)), Decimal(0)) for day in days]
    peak = max(calls)
    bars = [
        Bar(day, count, number * BAR_STEP, max(int(count * CHART_HEIGHT / peak), 2) if count else 0)
        for number, (day, count) in enumerate(zip(days, calls, strict=True))
    ]
    return Chart(bars, sum(calls, Decimal(0)), peak)


def calls_by(field: str, subscription: Subscription, now: datetime) -> dict[str, Decimal]:
    """This period's calls by key or operation, the most first."""
    start = subscription.period(now).start
    totals = summed(
        HourlyUsage.objects.filter(subscription_id=subscription.id, period_start=start, meter="calls"), field
    )
    return {name: calls for (name,), calls in sorted(totals.items(), key=lambda item: -item[1]) if calls}
