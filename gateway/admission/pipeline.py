"""The admission pipeline that the proxy, /check, verify and logins share: identify the caller, then run the checks."""

import asyncio
import logging
import operator
import time
from collections.abc import Callable, Coroutine
from datetime import datetime
from functools import partial

from django.db import Error as DatabaseError
from redis import RedisError

from core.refusals import Refusal
from core.runtime.logs import current_request_id
from core.runtime.stages import Stages
from gateway.admission.authentication import identify, identify_from_cache
from gateway.admission.call import Call, read_key_places
from gateway.admission.checks.order import Check, CheckSelector
from gateway.admission.checks.store_checks import Stores
from gateway.admission.grants.cache import GrantCache
from gateway.admission.grants.grant import Grant
from gateway.admission.limits.batches import State
from gateway.admission.limits.cost import Cost
from gateway.admission.limits.limiter import JournalFullError, Limiter, StaleGrantError, UnseededError, read_spending
from gateway.admission.limits.redis_connection import CommandNotRunError
from gateway.admission.limits.redis_pipeline import open_pipelines
from gateway.admission.prepared_calls import PreparedCalls
from gateway.admission.session_opener import SessionOpener
from gateway.admission.sql_threads import SqlThreads
from gateway.admission.verdict import Verdict

logger = logging.getLogger(__name__)

# A grant goes stale again while it is being compiled only if changes follow each other that fast.
MAX_ATTEMPTS = 8
SECONDS_BETWEEN_OUTAGE_LOGS = 10
OUTAGES = (RedisError, DatabaseError, TimeoutError, JournalFullError)

OnVerdict = Callable[[Verdict], None]


class Admission:
    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._sql = SqlThreads()
        self._grants = GrantCache(self._sql)
        self._prepared = PreparedCalls()
        self.limiter = Limiter(open_pipelines(on_reconnect=self._grants.clear), self._sql, stages)
        self._stores = Stores(self._sql, self.limiter, SessionOpener(self.limiter, self._sql))
        self._last_logged_outage = -float(SECONDS_BETWEEN_OUTAGE_LOGS)
        self._tasks: set[asyncio.Task[None]] = set()

    def cached_public(self, now: datetime) -> Grant | None:
        """Return the public grant if this worker has one, which may be out of date."""
        return self._grants.cached_public(now)

    async def current_public(self, now: datetime) -> Grant | None:
        """Return the public grant once it is known to be up to date. In an outage, return what this worker has."""
        public = None
        for _ in range(MAX_ATTEMPTS):
            try:
                public = await self._grants.public(now)
                await self.limiter.check_current(public)
            except (StaleGrantError, CommandNotRunError):
                if public:
                    self._grants.forget(public)
                continue
            except OUTAGES as error:
                self._log_outage(error)
            break
        return public

    def begin(self, call: Call, select_checks: CheckSelector, on_verdict: OnVerdict) -> None:
        """Decide on a call as `admit` does, and pass the verdict to a callback.

        A usual call has cached grants and waits only for its limits, so it needs no task. Any other goes to `admit`.
        """
        public = self._grants.cached_public(call.now)
        if public and public.routes.key_places:
            read_key_places(call, public.routes.key_places.get((call.service, call.version)))
        grant = public and identify_from_cache(call, public, self._grants)
        if public and grant and grant.routes.revision == public.routes.revision:
            verdict = Verdict(call, public, grant, grant.caller)
            try:
                cost = self._prepared.run_up_to_spending(verdict, select_checks(verdict, public))
            except Refusal as refusal:
                verdict.refusal = refusal
                self._in_task(call, self._confirm_refusal(verdict, select_checks), on_verdict)
                return
            if cost:
                self.limiter.batches[cost.shard].add(
                    cost, partial(self._spent, verdict, cost, select_checks, on_verdict)
                )
                return
        self._in_task(call, self.admit(call, select_checks), on_verdict)

    def _spent(
        self,
        verdict: Verdict,
        cost: Cost,
        select_checks: CheckSelector,
        on_verdict: OnVerdict,
        result: State | BaseException,
        place: int,
    ) -> None:
        try:
            verdict.headers |= read_spending(cost, result, place, verdict.call.now)
            verdict.cost = cost
            if cost.reserves and isinstance(result, tuple):
                verdict.reservation = self.limiter.reservations.keep(cost.shard, cost.reserves, result, place)
        except (StaleGrantError, CommandNotRunError) as error:
            if verdict.spending_grant and not isinstance(error, UnseededError):
                self._forget(verdict.spending_grant, verdict)
            self._in_task(verdict.call, self.admit(verdict.call, select_checks), on_verdict)
            return
        except Refusal as refusal:
            verdict.refusal = refusal
        except OUTAGES as error:
            self._log_outage(error)
            verdict.refusal = Refusal("temporarily_unavailable")
        except Exception:
            logger.exception("Admitting %s failed.", verdict.call.id)
            verdict.refusal = Refusal("internal_error")
        self._stages.add(operator.call, on_verdict, verdict)

    async def _confirm_refusal(self, verdict: Verdict, select_checks: CheckSelector) -> Verdict:
        """Return the verdict if its grant is current, and otherwise decide again."""
        assert verdict.grant is not None
        try:
            await self.limiter.check_current(verdict.grant)
        except (StaleGrantError, CommandNotRunError):
            self._forget(verdict.grant, verdict)
            return await self.admit(verdict.call, select_checks)
        except OUTAGES as error:
            self._log_outage(error)
            verdict.refusal = Refusal("temporarily_unavailable")
        return verdict

    def _in_task(self, call: Call, deciding: Coroutine[None, None, Verdict], on_verdict: OnVerdict) -> None:
        async def decide() -> None:
            current_request_id.set(call.id)
            try:
                verdict = await deciding
            except Exception:
                logger.exception("Admitting %s failed.", call.id)
                verdict = Verdict(call, refusal=Refusal("internal_error"))
            on_verdict(verdict)

        task = asyncio.create_task(decide())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def admit(self, call: Call, select_checks: CheckSelector) -> Verdict:
        """Decide on a call, and spend what it costs if it is admitted. Whatever goes wrong with a store is a 503."""
        opened = None
        for _ in range(MAX_ATTEMPTS):
            verdict = Verdict(call)
            try:
                await self._attempt(verdict, select_checks)
            except (StaleGrantError, CommandNotRunError):
                opened = verdict.opened_session or opened
                continue
            except Refusal as refusal:
                verdict.refusal = refusal
            except OUTAGES as error:
                self._log_outage(error)
                verdict.refusal = Refusal("temporarily_unavailable")
            break
        else:
            verdict.refusal = Refusal("temporarily_unavailable")
        if opened and verdict.refusal:
            try:
                await self._stores.sessions.undo(opened)
            except (RedisError, DatabaseError, TimeoutError) as error:
                self._log_outage(error)
        return verdict

    async def _attempt(self, verdict: Verdict, select_checks: CheckSelector) -> None:
        """Run the checks once, on the cached grants. Raise StaleGrantError if one of those is out of date."""
        public = verdict.public = await self._grants.public(verdict.call.now)
        call = verdict.call
        read_key_places(call, public.routes.key_places.get((call.service, call.version)))
        grant = verdict.grant = await identify(verdict, public, self._grants)
        verdict.caller = grant.caller
        if grant.routes.revision != public.routes.revision:
            self._grants.forget(min(grant, public, key=lambda either: either.routes.revision))
            raise StaleGrantError
        try:
            try:
                for check in select_checks(verdict, public):
                    if isinstance(check, Check):
                        check.run(verdict)
                    else:
                        await check.enforce(verdict, self._stores)
            except Refusal:
                # The reason may just have gone away, so a refusal too is given only from a current grant.
                if verdict.spending_grant is None:
                    await self.limiter.check_current(grant)
                raise
            # Spending compares the grant's versions by itself.
            if verdict.spending_grant is None:
                await self.limiter.check_current(grant)
        except BaseException as error:
            if isinstance(error, StaleGrantError):
                self._forget(verdict.spending_grant or grant, verdict)
            if verdict.lease:
                await verdict.lease.release()
            raise

    def _forget(self, stale: Grant, verdict: Verdict) -> None:
        self._grants.forget(stale)
        # The change may have been to a base URL. The public grant holds those, and a licensed call does not check it.
        if verdict.call.mount and verdict.public:
            self._grants.forget(verdict.public)

    def _log_outage(self, error: Exception) -> None:
        if time.monotonic() - self._last_logged_outage >= SECONDS_BETWEEN_OUTAGE_LOGS:
            self._last_logged_outage = time.monotonic()
            logger.error("Refusing calls with 503: %s: %s", type(error).__name__, error)

    async def close(self) -> None:
        await self.limiter.close()
        self._grants.close()
        self._sql.close()
