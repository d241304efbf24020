"""All that admission needs about one credential, compiled and immutable."""

from dataclasses import dataclass, field
from datetime import datetime

from gateway.routes import Routes
from licensing.periods import Span
from licensing.rates import Rate
from licensing.standing import Dates
from portal.kit.addresses import Network


@dataclass(frozen=True, slots=True)
class Link:
    """One subscription of the chain, for the period in which the grant was compiled."""

    seller_id: str
    account_id: str
    subscription_id: str
    plan: str
    is_suspended: bool
    dates: Dates
    period: Span
    stint_start: datetime
    services: frozenset[str]
    rate: Rate | None
    # Millionths by meter.
    quota: dict[str, int]
    capped_meters: frozenset[str]


@dataclass(frozen=True, slots=True)
class Caller:
    key_id: str
    license_key_id: str
    is_revoked: bool
    key_expires_at: datetime | None
    license_expires_at: datetime | None
    networks: tuple[Network, ...]
    roles: tuple[str, ...]
    needs_login: bool
    renew_url: str
    # The caller's own subscription first, the one at the operator last.
    chain: tuple[Link, ...]
    # False where a reseller above has no wholesale subscription at all.
    reaches_operator: bool


@dataclass(frozen=True, eq=False, slots=True)
class Grant:
    """With no caller it is the public grant, which serves open operations and calls that identify no one."""

    shard: int
    versions: dict[str, str]
    valid_until: datetime
    routes: Routes
    operator_id: str
    caller: Caller | None = None
    reseller_hosts: dict[str, str] = field(default_factory=dict)
