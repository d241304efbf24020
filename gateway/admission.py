"""The one admission pipeline: route, identify, standing, entitlement, limits."""

import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from django.db import Error as DatabaseError
from redis import RedisError

from accounts.sellers.hosts import host_name
from gateway import checks
from gateway.calls import Call
from gateway.grants.cache import GrantCache
from gateway.grants.grant import Caller, Grant
from gateway.ledger import charges
from gateway.ledger.book import Book, JournalFull, Stale
from gateway.ledger.charges import Charge
from gateway.ledger.trips import NotRun, Trips
from gateway.routes import Route, Upstream
from gateway.sql_threads import SqlThreads
from portal.kit.addresses import limit_subject
from portal.kit.refusals import Refusal

logger = logging.getLogger(__name__)

# A grant goes stale again while it is being compiled only if changes follow each other that fast.
MAX_ATTEMPTS = 8
SECONDS_BETWEEN_COMPLAINTS = 10


@dataclass(slots=True)
class Verdict:
    """What admission decided and, for the log, as much as it had learnt by then."""

    call: Call
    public: Grant | None = None
    grant: Grant | None = None
    upstream: Upstream | None = None
    route: Route | None = None
    charge: Charge | None = None
    refusal: Refusal | None = None
    headers: dict[str, str] = field(default_factory=dict)

    @property
    def caller(self) -> Caller | None:
        return self.grant.caller if self.grant else None

    @property
    def seller_id(self) -> str:
        """The credential's seller; for a call that identifies no one, the seller whose host it came to."""
        if self.caller:
            return self.caller.chain[0].seller_id
        if self.public is None:
            return ""
        return self.public.reseller_hosts.get(host_name(self.call.host), self.public.operator_id)


# The checks for one kind of call. They are given the public grant, raise a refusal, or return what to spend.
Decision = Callable[[Verdict, Grant], Charge | None]


def proxied_call(verdict: Verdict, public: Grant) -> Charge:
    call = verdict.call
    upstream = verdict.upstream = public.routes.upstream(call.service, call.version)
    route = verdict.route = upstream.route(call.method, call.path)
    if route.is_open:
        checks.check_request(call, upstream)
        return charges.open_charge(public, route, limit_subject(call.address), verdict.seller_id, call.now)
    caller, grant = _caller_in_good_standing(verdict)
    checks.check_entitlement(caller, route)
    checks.check_request(call, upstream)
    return charges.charge_for(grant, route, call.now)


def preflight(verdict: Verdict, public: Grant) -> None:
    verdict.upstream = public.routes.upstream(verdict.call.service, verdict.call.version)


def identity_only(verdict: Verdict, public: Grant) -> None:
    checks.check_identity(verdict.call, verdict.caller)


def login(verdict: Verdict, public: Grant, route: Route = charges.LOGIN) -> Charge:
    verdict.route = route
    if verdict.caller and verdict.caller.license_key_id:
        raise Refusal("credentials_invalid", "Log in with a key's id and secret, not with a license key.")
    return charges.charge_for(_caller_in_good_standing(verdict)[1], route, verdict.call.now)


def _caller_in_good_standing(verdict: Verdict) -> tuple[Caller, Grant]:
    caller = checks.check_identity(verdict.call, verdict.caller)
    checks.check_standing(caller, verdict.call.now)
    verdict.headers = checks.standing_headers(caller, verdict.call.now)
    assert verdict.grant is not None
    return caller, verdict.grant


class Admission:
    def __init__(self) -> None:
        self._sql = SqlThreads()
        self._grants = GrantCache(self._sql)
        self.book = Book(Trips(on_reconnect=self._grants.clear), self._sql)
        self._last_complaint = -float(SECONDS_BETWEEN_COMPLAINTS)

    async def admit(self, call: Call, decide: Decision = proxied_call) -> Verdict:
        """Fails closed: whatever goes wrong with a store, the answer is a 503."""
        for _ in range(MAX_ATTEMPTS):
            verdict = Verdict(call)
            try:
                await self._attempt(verdict, decide)
            except (Stale, NotRun):
                continue
            except Refusal as refusal:
                verdict.refusal = refusal
            except (RedisError, DatabaseError, TimeoutError, JournalFull) as error:
                self._complain(error)
                verdict.refusal = Refusal("temporarily_unavailable")
            return verdict
        verdict.refusal = Refusal("temporarily_unavailable")
        return verdict

    async def _attempt(self, verdict: Verdict, decide: Decision) -> None:
        call = verdict.call
        secret = call.credential.secret if call.credential else ""
        public = verdict.public = await self._grants.public(call.now)
        grant = verdict.grant = (secret and await self._grants.for_secret(secret, public, call.now)) or public
        if grant.routes.revision != public.routes.revision:
            self._grants.forget(min(grant, public, key=lambda either: either.routes.revision), secret)
            raise Stale
        try:
            charge = decide(verdict, public)
        except Refusal:
            # The reason may just have gone away, so a refusal too is given only from a current grant.
            await self._unless_stale(grant, secret, self.book.confirm(grant))
            raise
        if charge is None:
            await self._unless_stale(grant, secret, self.book.confirm(grant))
        else:
            spent_under = grant if charge.chain else public
            verdict.headers |= await self._unless_stale(spent_under, secret, self.book.spend(charge, call.now))
            verdict.charge = charge

    async def _unless_stale(self, grant: Grant, secret: str, trip: Awaitable[dict[str, str] | None]) -> dict[str, str]:
        try:
            return await trip or {}
        except Stale:
            self._grants.forget(grant, secret)
            raise

    def _complain(self, error: Exception) -> None:
        if time.monotonic() - self._last_complaint >= SECONDS_BETWEEN_COMPLAINTS:
            self._last_complaint = time.monotonic()
            logger.error("Refusing calls with 503: %s: %s", type(error).__name__, error)

    async def close(self) -> None:
        await self.book.close()
        self._sql.close()
