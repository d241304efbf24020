"""Sample usage and a sample access log. They are gathered first and stored in bulk, which keeps the start quick."""

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from accounts.tenancy import across_sellers
from billing.models import WalletEntry
from billing.pricing.tariffs import Tariff
from billing.usage.journal import Entry, start_of_hour
from billing.usage.reports import payers
from billing.usage.totals import add_usage
from core.refusals import CODES
from core.values.ids import new_id
from core.values.quantities import MILLION
from gateway.access_log.loading import load_lines
from gateway.access_log.traffic import add_traffic
from gateway.proxy.log_stream import ALLOWED, LogLine
from licensing.chain import supply_of
from licensing.keys.actions import mark_keys_used
from licensing.models import Key
from licensing.services.tokens import TOTAL_METER, group_meter

# The log holds only a few of each day's calls, and of the last days alone.
LOGGED_DAYS = 3
LOGGED_SHARE = 0.02
WEEKEND_SHARE = 0.4
# Usage grows by this much a day.
GROWTH = 1.005
TIMEOUT_MS = 30_000


@dataclass(frozen=True)
class Use:
    """One kind of call, and how often it is made for each of a customer's daily calls."""

    method: str
    operation: str
    units: dict[str, int]
    share: float
    usual_ms: int
    status: int = 200


def _chat(group: str, share: float, usual_ms: int) -> Use:
    tokens = {"input_tokens": 900, "output_tokens": 250}
    by_group = {group_meter(group, meter): count for meter, count in tokens.items()}
    units = {"calls": 1, TOTAL_METER: sum(tokens.values()), **tokens, **by_group}
    return Use("POST", "assistant/v1/chat", units, share, usual_ms)


QUOTE = Use("GET", "quotes/v1/quote", {"calls": 1}, 1, 12)
QUOTES = (QUOTE, Use("GET", "quotes/v1/history", {"calls": 5, "rows": 7}, 0.04, 45))
LIVE = Use("GET", "quotes/v1/live", {"calls": 1, "ws_messages": 1800, "ws_seconds": 1800}, 0.012, 10, status=101)
DESKTOP = (*QUOTES, LIVE, Use("POST", "login", {"logins": 1}, 0.012, 8))
CHATS = (_chat("small", 1, 600), _chat("large", 0.15, 1800))
LAB = (
    *CHATS,
    Use("POST", "toolbox/v1/forecast", {"calls": 1, "forecasts": 1}, 0.05, 30),
    Use("POST", "companies/v1/search", {"calls": 5}, 0.03, 20),
    Use("POST", "calculator/v1/add", {"calls": 1}, 0.03, 6),
    Use("POST", "pingpong-soap/v1/ping", {"calls": 1}, 0.02, 25),
)


class History:
    def __init__(self, now: datetime) -> None:
        self._now = now
        self._random = random.Random(1)
        self._usage: list[tuple[Entry, int]] = []
        self._traffic: list[tuple[str, str, str, int, int, int]] = []
        self._log: list[LogLine] = []
        # Calls, by subscription and period.
        self._used: Counter[tuple[str, datetime]] = Counter()

    def add_calls(self, key: Key, daily_calls: int, uses: Sequence[Use] = QUOTES, tariff: Tariff | None = None) -> None:
        """Make up a key's calls on each day of its subscription, as far as the quota lets them through."""
        subscription = key.subscription
        with across_sellers("one entry is counted at every seller of its chain"):
            chain = [subscription, *supply_of(key.seller, self._now).subscriptions]
        quota = subscription.quota(self._now).get("calls")
        last_call_at = min(subscription.dates.term_ends_at or self._now, self._now)
        for back in reversed(range((self._now - last_call_at).days, (self._now - subscription.starts_at).days)):
            moment = self._now - timedelta(days=back)
            own, *above = payers(chain, [(link.period(moment), link.segment_start(moment)) for link in chain], key.id)
            period = (subscription.id, own.period_start)
            wanted = daily_calls * self._busyness(moment, back)
            for use in uses:
                calls = int(wanted * use.share)
                if quota is not None:
                    calls = min(calls, (int(quota) - self._used[period]) // use.units["calls"])
                self._used[period] += calls * use.units.get("calls", 0)
                units = {meter: count * MILLION for meter, count in use.units.items()}
                entry = Entry(start_of_hour(moment), use.operation, [replace(own, tariff=tariff), *above], units)
                self._usage.append((entry, calls))
                self._add_traffic(key.seller_id, moment, use, calls)
                if back < LOGGED_DAYS:
                    self._log_calls(key, use, calls, until=moment)
            if tariff:
                # A wallet's ledger goes by the clock, so each day's cost is taken by itself and then given its date.
                self.store_usage()
                WalletEntry.objects.filter(created_at__gte=self._now).update(created_at=moment)
        mark_keys_used([key.id], last_call_at - timedelta(minutes=1))

    def add_failures(self, key: Key, verdict: str, calls: int, *, hours_ago: float, status: int = 0) -> None:
        """Log a run of calls that were refused or, with a `status`, got that from the upstream."""
        duration_ms = TIMEOUT_MS if verdict == "upstream_timeout" else QUOTE.usual_ms if status else 1
        for number in range(calls):
            at = self._now - timedelta(hours=hours_ago, seconds=number * self._random.uniform(0.5, 1))
            self._log.append(_line(key, QUOTE, at, verdict, status or CODES[verdict][0], duration_ms))

    def store_usage(self) -> None:
        """Store the usage that has been made up since the last time, so that it can be billed."""
        if self._usage:
            with across_sellers("one entry is counted at every seller of its chain"):
                add_usage(self._usage)
            self._usage = []

    def store(self) -> None:
        self.store_usage()
        add_traffic(self._traffic)
        load_lines([list(line) for line in self._log])

    def _busyness(self, moment: datetime, days_ago: int) -> float:
        day_so_far = 1 if days_ago else (moment.hour + 1) / 24
        weekday = WEEKEND_SHARE if moment.weekday() > 4 else 1
        return self._random.uniform(0.8, 1.2) * weekday * day_so_far / GROWTH**days_ago

    def _add_traffic(self, seller_id: str, moment: datetime, use: Use, calls: int) -> None:
        draw = self._random.random
        day = moment.date().isoformat()
        self._traffic += [
            (seller_id, day, ALLOWED, 200, use.usual_ms, calls * 9 // 10),
            (seller_id, day, ALLOWED, 200, int(use.usual_ms * (2 + 4 * draw())), calls // 10),
            (seller_id, day, "rate_limited", 429, 1, int(calls * draw() / 100)),
            (seller_id, day, "upstream_timeout", 504, TIMEOUT_MS, int(calls * draw() ** 12 / 100)),
        ]

    def _log_calls(self, key: Key, use: Use, calls: int, *, until: datetime) -> None:
        for _ in range(min(calls, 1 + int(calls * LOGGED_SHARE))):
            at = until - timedelta(days=self._random.random())
            duration_ms = round(use.usual_ms * self._random.lognormvariate(0, 0.4))
            self._log.append(_line(key, use, at, ALLOWED, use.status, duration_ms))


def _line(key: Key, use: Use, at: datetime, verdict: str, status: int, duration_ms: int) -> LogLine:
    # From a range that is set aside for documentation.
    address = f"203.0.113.{sum(key.id.encode()) % 250 + 1}"
    caller = (key.seller_id, key.subscription.account_id, key.subscription_id, key.id, address)
    at_us = round(at.timestamp() * MILLION)
    return LogLine(new_id("req"), at_us, *caller, use.method, use.operation, verdict, status, duration_ms)
