"""A cost: what one call spends, its limits, and the headers or refusal that Redis's reply leads to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from billing.pricing.tariffs import as_text
from billing.usage.journal import Entry, counter_key
from billing.usage.spending.counters import LOW
from core.refusals import Refusal
from core.values.quantities import MILLION, from_millionths, grouped
from gateway.admission.grants.grant import Link
from gateway.admission.limits.money import BALANCE_HEADER, REPLY_LENGTH, MoneyLimit
from licensing.rates import Rate

# Half a microsecond is taken off a wait, so that a float's last digit cannot add a second.
FLOAT_NOISE = 5e-7


@dataclass(frozen=True, slots=True)
class RateLimit:
    # How the RateLimit header names it. Limits further up the chain have no name, and are never shown.
    name: str
    rate: Rate
    # How many calls this one counts as, which is more than one for a batch.
    weight: int


# A limit, and the Redis key of its bucket.
Bucket = tuple[RateLimit, str]


@dataclass(frozen=True, slots=True)
class QuotaLimit:
    name: str
    # Which link of the chain has it.
    depth: int
    meter: str
    limit: int
    # Millionths: what must be left for a call to be admitted, and what the call then adds.
    needs: int
    adds: int


@dataclass(frozen=True, eq=False, slots=True)
class Terms:
    """What spend.lua is told of a cost's limits. Customers on one plan share it, so a batch sends it once."""

    packed: bytes
    # How many strings and counters the cost has among the command's keys, and how many numbers in the reply.
    strings: int
    counters: int
    reply: int


@dataclass(eq=False, slots=True)
class Versions:
    """A grant's versions, as spend.lua is told them until it has found them current."""

    count: int
    packed_keys: bytes
    values: bytes
    # The last generation in which they were current. See core.redis.grant_versions.
    current_in: float | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Limits:
    """A cost's rates and quotas, which customers on one plan share."""

    rates: tuple[RateLimit, ...]
    quotas: tuple[QuotaLimit, ...]
    # For those that the RateLimit header names: the place in the state, the name, and the figures that it needs.
    shown_rates: tuple[tuple[int, str, int, int, int], ...]
    shown_quotas: tuple[tuple[int, str, int, int], ...]


@dataclass(frozen=True, eq=False, slots=True)
class Cost:
    """What one call spends, the limits that apply, and its part of the Redis command that checks and spends them."""

    shard: int
    chain: tuple[Link, ...]
    limits: Limits
    entry: Entry
    policy: str
    # Of the caller's own subscription, which has all the quotas that are shown.
    period_end: datetime
    terms: Terms
    versions: Versions
    string_keys: bytes
    counter_keys: bytes
    packed_entry: bytes
    money: tuple[MoneyLimit, ...] = ()
    # Those of them at which the call sets money aside.
    reserves: tuple[MoneyLimit, ...] = ()
    packed_limits: bytes = b""

    @property
    def counters(self) -> list[str]:
        return usage_counters(self.shard, self.chain)

    def headers(self, state: Sequence[float], calls: int, now: datetime) -> dict[str, str]:
        """Return the IETF draft's RateLimit and RateLimit-Policy headers, after so many calls on spend.lua's state."""
        remaining = ""
        for index, name, count, seconds, weight in self.limits.shown_rates:
            level = state[index] + calls * weight
            left = int(count - level)
            wait = math.ceil((level if left else level + 1 - count) * seconds / count - FLOAT_NOISE)
            remaining += f', "{name}";r={left};t={wait}'
        for index, name, limit, adds in self.limits.shown_quotas:
            left = (limit - int(state[index]) - calls * adds) // MILLION
            wait = math.ceil((self.period_end - now).total_seconds())
            wait = wait if wait > 0 else _seconds_left(self.chain[0], now)
            remaining += f', "{name}";r={left if left > 0 else 0};t={wait}'
        return {"RateLimit": remaining[2:], "RateLimit-Policy": self.policy} if remaining else {}

    def refusal(self, state: Sequence[float], now: datetime) -> Refusal:
        """Return the refusal of the exceeded limit that frees last, since trying again any sooner would be in vain."""
        admitted = int(state[0])
        refusals = [
            self._rate_refusal(limit, level + admitted * limit.weight)
            for limit, level in zip(self.limits.rates, state[1:], strict=False)
            if level + (admitted + 1) * limit.weight > float(limit.rate.count)
        ]
        refusals += [
            self._quota_refusal(quota, int(used) + admitted * quota.adds, now)
            for quota, used in zip(self.limits.quotas, state[1 + len(self.limits.rates) :], strict=False)
            if quota.needs and used + admitted * float(quota.adds) + float(quota.needs) > float(quota.limit)
        ]
        refusal = max(refusals, key=lambda refusal: refusal.retry_after or 0)
        refusal.headers = self.headers(state, admitted, now)
        return refusal

    @staticmethod
    def _rate_refusal(limit: RateLimit, level: float) -> Refusal:
        detail = f"The limit is {limit.rate}. Wait for the number of seconds in Retry-After." if limit.name else ""
        if limit.weight > limit.rate.count:
            detail = f"This message counts as {limit.weight} calls, which the limit never allows at once. Split it."
        wait = _seconds_to_leak(limit.rate, level + limit.weight - limit.rate.count)
        return Refusal("rate_limited", detail, retry_after=max(wait, 1))

    def _quota_refusal(self, quota: QuotaLimit, used: int, now: datetime) -> Refusal:
        link = self.chain[quota.depth]
        if quota.depth:
            detail = "No more calls can be served at present. Try again later, or contact your provider."
        elif used < quota.limit:
            needs, left = (grouped(from_millionths(amount)) for amount in (quota.needs, quota.limit - used))
            detail = f"This operation counts as {needs} {quota.meter}, and only {left} are left."
        elif quota.meter in link.capped_meters:
            detail = (
                f"Your own cap on {quota.meter} is reached. Raise it on your dashboard, or wait for the next period."
            )
        elif link.dates.is_trial(now):
            detail = f"The trial's quota of {quota.meter} is used up. See your dashboard for how to go on."
        else:
            detail = f"This period's quota of {quota.meter} is used up. Change your plan on your dashboard."
        return Refusal("quota_exceeded", detail, retry_after=max(_seconds_left(link, now), 1))


@dataclass(frozen=True, eq=False, slots=True)
class PaidCost(Cost):
    """A cost that a wallet or a budget limits too. Its state ends in what pay.lua adds."""

    renew_url: str = ""

    def headers(self, state: Sequence[float], calls: int, now: datetime) -> dict[str, str]:
        headers = Cost.headers(self, state, calls, now)
        own = self.money[0]
        if own.depth or own.budget:
            return headers
        balance = own.limit - int(state[-2]) * LOW - int(state[-1]) - calls * own.cost
        headers[BALANCE_HEADER] = f"{as_text(balance, own.currency)} {own.currency}"
        return headers

    def refusal(self, state: Sequence[float], now: datetime) -> Refusal:
        affordable, blocking = state[-REPLY_LENGTH:][:2]
        if state[0] < affordable:
            return Cost.refusal(self, state, now)
        limit = self.money[int(blocking) - 1]
        refusal = limit.refusal(self.renew_url, now)
        if not limit.depth:
            refusal.headers = self.headers(state, int(state[0]), now)
        return refusal


def usage_counters(shard: int, chain: tuple[Link, ...]) -> list[str]:
    return [counter_key(shard, link.subscription_id, link.period.start) for link in chain]


def _seconds_to_leak(rate: Rate, calls: float) -> int:
    """Return how many whole seconds a rate's bucket takes to leak so many calls."""
    return math.ceil(calls * rate.seconds / rate.count - FLOAT_NOISE)


def _seconds_left(link: Link, now: datetime) -> int:
    """Return the seconds until the quota's period ends. In a grace, the last period runs on until calls stop."""
    end = link.period.end if now < link.period.end else link.dates.cut_off_at or now
    return math.ceil((end - now).total_seconds()) if end > now else 0
