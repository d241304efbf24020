"""Works out what one call spends, and under which limits. The limiter takes the result to Redis."""

import json
import math
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache

from django.conf import settings

from billing.usage.journal import Entry, Payer, start_of_hour
from core.redis.connections import shard_key
from core.values.quantities import MILLION
from gateway.admission.grants.grant import Grant, Link
from gateway.admission.limits import reservations, scripts
from gateway.admission.limits.cost import (
    Bucket,
    Cost,
    Limits,
    PaidCost,
    QuotaLimit,
    RateLimit,
    Terms,
    Versions,
    usage_counters,
)
from gateway.admission.limits.money import REPLY_LENGTH, MoneyLimit, money_limits, tariff_of
from gateway.admission.session_store import last_seen_key
from gateway.rules.routes import Route
from licensing.models import LOGINS_METER
from licensing.rates import Rate

HOUR_SECONDS = 3600
# Lua's numbers hold every integer up to this, and a batch of calls of the other amount stays far below it.
MAX_EXACT = 2**53 - 1
MAX_SIMPLE_AMOUNT = 10**11
# A login is priced and limited like a call, and has a rate of its own because each one is a row in SQL.
LOGIN = Route("login", "", is_open=False, rate=Rate(600, "minute"), rate_name="login", units={LOGINS_METER: MILLION})
RENEWAL = replace(LOGIN, name="renewal", units={})
# No rate: one subscription may be a carrier's, whose people all arrive in the same morning.
SESSION = replace(LOGIN, name="session", rate=None)


@lru_cache(maxsize=2_000)
def usage_route(route: Route, meter: str, amount: int) -> Route:
    """Return a route that costs so many whole units of one meter, for use that goes on after a call was admitted."""
    return replace(route, rate=None, units={meter: amount * MILLION}, is_call=False)


def licensed_cost(grant: Grant, route: Route, now: datetime) -> Cost:
    return _licensed_cost(grant, route, _hour(now.timestamp() // HOUR_SECONDS))


def probe_cost(grant: Grant, route: Route, now: datetime) -> Cost:
    """Return a cost that asks whether the limits would admit the call, and spends nothing."""
    return _licensed_cost.__wrapped__(grant, route, start_of_hour(now), is_probe=True)


@lru_cache(maxsize=2)
def _hour(number: float) -> datetime:
    return datetime.fromtimestamp(number * HOUR_SECONDS, UTC)


# Calls of one key to one operation are all alike within an hour, down to the bytes sent to Redis.
@lru_cache(maxsize=20_000)
def _licensed_cost(grant: Grant, route: Route, hour: datetime, is_probe: bool = False) -> Cost:
    assert grant.caller is not None
    chain = grant.caller.chain
    key_id = grant.caller.client_id
    weight = len(route.each)
    rates = [
        (RateLimit("" if depth else "rate", link.rate, weight), shard_key(grant.shard, "rate", link.subscription_id))
        for depth, link in enumerate(chain)
        if link.rate and route.service and route.is_call
    ]
    if grant.caller.rate and route.service and route.is_call:
        rates.append((RateLimit("key", grant.caller.rate, weight), shard_key(grant.shard, "rate", key_id)))
    rates += _own_rates(route, "operation" if route.service else "login", grant.shard, chain[0].subscription_id)
    quotas = [
        QuotaLimit(
            "" if depth else _quota_name(meter),
            depth,
            meter,
            limit,
            _needs(route, meter),
            route.units.get(meter, 0),
        )
        for depth, link in enumerate(chain)
        for meter, limit in link.quota.items()
        if meter in route.units or (route.is_call and (meter == LOGINS_METER) == (not route.service))
    ]
    payers = [
        Payer(
            link.seller_id,
            link.account_id,
            link.subscription_id,
            "" if depth else key_id,
            link.period.start,
            link.segment_start,
            tariff_of(link, hour),
        )
        for depth, link in enumerate(chain)
    ]
    return _cost(grant, chain, rates, quotas, _entry(route, hour, payers), is_probe, money_limits(chain, route, hour))


def _own_rates(route: Route, name: str, shard: int, subject: str) -> list[Bucket]:
    """Return the rate of each operation that the call runs. The RateLimit header names only the first."""
    weights = Counter((one.rate_name, one.rate) for one in route.each if one.rate)
    return [
        (RateLimit("" if index else name, rate, weight), shard_key(shard, "rate", subject, rate_name))
        for index, ((rate_name, rate), weight) in enumerate(weights.items())
    ]


def _entry(route: Route, hour: datetime, payers: list[Payer]) -> Entry:
    return Entry(hour, route.name, tuple(payers), route.units, tuple((part.name, part.units) for part in route.parts))


def _quota_name(meter: str) -> str:
    return "quota" if meter == "calls" else f"quota-{meter}"


def _needs(route: Route, meter: str) -> int:
    """Return how many millionths of a meter must be left for the call to be admitted."""
    # The upstream may report any meter afterwards, so one that the operation does not name needs something left.
    may_use = route.service and not route.is_free and meter not in route.unused_meters
    return route.units.get(meter, 1 if may_use else 0)


def open_cost(public: Grant, route: Route, address: str, seller_id: str, now: datetime) -> Cost:
    """Return the cost of a call to an open operation, whose rate is kept by client address."""
    return _open_cost(public, route, address, seller_id, start_of_hour(now))


@lru_cache(maxsize=2_000)
def _open_cost(public: Grant, route: Route, address: str, seller_id: str, hour: datetime) -> Cost:
    rates = _own_rates(route, "rate", public.shard, address)
    return _cost(public, (), rates, [], _entry(route, hour, [Payer(seller_id, "", "", "", hour, hour)]))


def _cost(
    grant: Grant,
    chain: tuple[Link, ...],
    buckets: list[Bucket],
    quotas: list[QuotaLimit],
    entry: Entry,
    is_probe: bool = False,
    money: tuple[MoneyLimit, ...] = (),
) -> Cost:
    session = grant.caller.session if grant.caller and not is_probe else None
    rates = tuple(limit for limit, _ in buckets)
    strings = [*([last_seen_key(grant.shard, session.session_id)] if session else []), *(key for _, key in buckets)]
    counters = [*usage_counters(grant.shard, chain), *(key for limit in money for key in limit.keys(grant.shard))]
    terms = {
        "strings": len(strings),
        "counters": len(counters),
        "reply": 1 + len(rates) + len(quotas) + (REPLY_LENGTH if money else 0),
        "links": len(chain),
        "journal_limit": settings.JOURNAL_LIMIT,
        "is_probe": is_probe,
        **_limit_terms(rates, quotas, entry),
    }
    if len(chain) == len(entry.units) == 1 and not is_probe:
        terms |= _simple_quota(quotas, entry)
    if money:
        terms |= {"money": [limit.terms() for limit in money], "lease": reservations.LEASE_SECONDS * MILLION}
    if session:
        terms["session"] = {"seconds": str(session.seconds), "ends_when_idle": session.ends_when_idle}
    parts = (
        *(grant.shard, chain, _shared_limits(rates, tuple(quotas)), entry),
        *(_policy(rates, quotas, chain), chain[0].period.end if chain else entry.hour),
        _shared_terms(json.dumps(terms, separators=(",", ":"))),
        Versions(len(grant.versions), scripts.pack_words(*grant.versions), " ".join(grant.versions.values()).encode()),
        *(scripts.pack_words(*strings), scripts.pack_words(*counters), scripts.pack_words(entry.encode())),
    )
    if not (money and grant.caller):
        return Cost(*parts)
    reserves = tuple(limit for limit in money if limit.reserve and not is_probe)
    packed_limits = b"".join(limit.packed_limit() for limit in money)
    return PaidCost(*parts, money, reserves, packed_limits, grant.caller.renew_url)


@lru_cache(maxsize=1024)
def _shared_limits(rates: tuple[RateLimit, ...], quotas: tuple[QuotaLimit, ...]) -> Limits:
    shown_rates = tuple(
        (index, one.name, one.rate.count, one.rate.seconds, one.weight)
        for index, one in enumerate(rates, 1)
        if one.name
    )
    shown_quotas = tuple(
        (index, one.name, one.limit, one.adds) for index, one in enumerate(quotas, 1 + len(rates)) if one.name
    )
    return Limits(rates, quotas, shown_rates, shown_quotas)


@lru_cache(maxsize=1024)
def _shared_terms(text: str) -> Terms:
    terms = json.loads(text)
    return Terms(scripts.pack_words(text), terms["strings"], terms["counters"], terms["reply"])


def _limit_terms(rates: Sequence[RateLimit], quotas: list[QuotaLimit], entry: Entry) -> dict[str, object]:
    """Describe the limits for spend.lua. Amounts are floats, because Redis reads a JSON integer into 64 bits."""
    # Those that the call adds to come first.
    meters = list(dict.fromkeys([*entry.units, *(quota.meter for quota in quotas)]))
    return {
        "rates": [
            {
                "count": limit.rate.count,
                "window": limit.rate.seconds * MILLION,
                "milliseconds": str(limit.rate.seconds * 1000),
                "weight": limit.weight,
            }
            for limit in rates
        ],
        "meters": meters,
        "quotas": [
            {
                "link": quota.depth + 1,
                "meter": meters.index(quota.meter) + 1,
                "limit": float(quota.limit),
                "needs": float(quota.needs),
                "adds": float(quota.adds),
            }
            for quota in quotas
        ],
        "units": [float(amount) for amount in entry.units.values()],
    }


def _simple_quota(quotas: list[QuotaLimit], entry: Entry) -> dict[str, float]:
    """Return the term that lets spend.lua count before it checks, if the one meter spent has the only quota."""
    ((meter, amount),) = entry.units.items()
    if not 0 < amount <= MAX_SIMPLE_AMOUNT or any(quota.meter != meter for quota in quotas):
        return {}
    return {"simple_quota": float(min([MAX_EXACT, *(quota.limit for quota in quotas)]))}


def _policy(rates: Sequence[RateLimit], quotas: list[QuotaLimit], chain: Sequence[Link]) -> str:
    policies = [f'"{limit.name}";q={limit.rate.count};w={limit.rate.seconds}' for limit in rates if limit.name]
    for quota in quotas:
        if quota.name:
            window = max(math.ceil((chain[0].period.end - chain[0].period.start).total_seconds()), 1)
            policies.append(f'"{quota.name}";q={quota.limit // MILLION};w={window}')
    return sys.intern(", ".join(policies))
