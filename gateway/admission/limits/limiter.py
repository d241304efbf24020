"""Spends limits in Redis before a call, and settles afterwards what it really used."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from redis import RedisError

from accounts.tenancy import seller_scope
from billing.usage.counters import seed_arguments
from billing.usage.journal import Entry, counter_key, usage_keys
from billing.usage.spending import counters as spending
from core.redis.clients import TIMEOUT_SECONDS
from core.redis.connections import shard_in, shard_key
from core.refusals import Refusal
from core.runtime.stages import Stages
from core.values.ids import new_id
from gateway.admission.grants.batcher import Batcher
from gateway.admission.grants.grant import Grant, Link
from gateway.admission.limits import scripts
from gateway.admission.limits.batches import FULL, STALE, UNSEEDED, SpendBatches, State
from gateway.admission.limits.cost import Cost
from gateway.admission.limits.money import seed_money
from gateway.admission.limits.redis_connection import CommandNotRunError
from gateway.admission.limits.redis_pipeline import RedisPipeline
from gateway.admission.limits.reservations import Reservations
from gateway.admission.session_store import last_seen_key
from gateway.admission.sql_threads import SqlThreads

logger = logging.getLogger(__name__)

MARKER_SECONDS = 7 * 24 * 3600
ACKNOWLEDGED_MARKER_SECONDS = 10
LOCK_SECONDS = 3


class StaleGrantError(Exception):
    """The grant no longer matches SQL. Nothing was spent."""


class JournalFullError(Exception):
    def __init__(self) -> None:
        super().__init__("The usage journal is at TOLLHOUSE_JOURNAL_LIMIT. Is the worker running?")


class UnseededError(StaleGrantError):
    """A usage counter has yet to be filled from SQL. Nothing was spent."""


def read_spending(cost: Cost, result: State | BaseException, place: int, now: datetime) -> dict[str, str]:
    """Return the RateLimit headers of the call at this place in its batch, or raise why it was not admitted."""
    if isinstance(result, BaseException):
        raise result
    admitted = result[0]
    if place <= admitted:
        return cost.headers(result, place, now)
    if admitted == STALE:
        raise StaleGrantError
    if admitted == UNSEEDED:
        raise UnseededError
    if admitted == FULL:
        raise JournalFullError
    raise cost.refusal(result, now)


class Limiter:
    def __init__(self, pipelines: Sequence[RedisPipeline], sql: SqlThreads, stages: Stages) -> None:
        batches = {pipeline: SpendBatches(pipeline, stages) for pipeline in pipelines}
        # Both by shard.
        self.batches = [batches[pipeline] for pipeline in pipelines]
        self._pipelines = pipelines
        self.reservations = Reservations(pipelines)
        self._sql = sql
        # Seeding money writes to SQL, and must not keep the threads that compile grants waiting.
        self._writer = SqlThreads(threads=1)
        self._money = Batcher(self._writer, seed_money)
        self._seeding: dict[str, asyncio.Task[None]] = {}
        self._settling: set[asyncio.Task[None]] = set()

    def _redis(self, key: str) -> RedisPipeline:
        return self._pipelines[shard_in(key)]

    async def check_current(self, grant: Grant) -> None:
        """Raise StaleGrantError if the grant is out of date. This is for a verdict that spends nothing."""
        session = grant.caller.session if grant.caller else None
        session_keys = [last_seen_key(grant.shard, session.session_id)] if session and session.ends_when_idle else []
        found = await self._pipelines[grant.shard].send(scripts.pack_command("MGET", *grant.versions, *session_keys))
        if found[: len(grant.versions)] != [version.encode() for version in grant.versions.values()] or None in found:
            raise StaleGrantError

    async def run(self, *words: str | int, key: str) -> Any:
        """Run one command on the connection that the limits use for its key."""
        return await self._redis(key).send(scripts.pack_command(*words))

    async def delete_if_equal(self, key: str, value: str) -> bool:
        """Delete the key if it still has this value, and return whether it did."""
        return bool(await self._redis(key).send(scripts.DELETE_IF_EQUAL.command([key], value)))

    @asynccontextmanager
    async def lock(self, key: str) -> AsyncIterator[None]:
        """Take a lock across web workers. It expires, so that a worker that dies blocks nobody for long."""
        token = new_id("turn")
        async with asyncio.timeout(2 * LOCK_SECONDS):
            while True:
                if await self._redis(key).send(scripts.pack_command("SET", key, token, "NX", "EX", LOCK_SECONDS)):
                    break
                await asyncio.sleep(0.02)
        try:
            yield
        finally:
            with suppress(RedisError):
                await self.delete_if_equal(key, token)

    async def spend(self, cost: Cost, now: datetime) -> dict[str, str]:
        """Spend the cost or raise its refusal. Return the headers that tell the caller what is left."""
        return read_spending(cost, *await self.try_spending(cost, now), now)

    async def try_spending(self, cost: Cost, now: datetime) -> tuple[State | BaseException, int]:
        """Send a cost to Redis, starting its counters if need be, and return what `read_spending` takes."""
        result, place = await self._send(cost)
        if isinstance(result, tuple) and result[0] == UNSEEDED:
            for link, counter in zip(cost.chain, cost.counters, strict=True):
                await self._seed_once(counter, partial(self._seed, link, counter, now))
            for limit in cost.money:
                await self._seed_once(limit.name, partial(self._money.run, (limit, cost.shard, now)))
            result, place = await self._send(cost)
        return result, place

    async def _send(self, cost: Cost) -> tuple[State | BaseException, int]:
        reply: asyncio.Future[tuple[State | BaseException, int]] = asyncio.get_running_loop().create_future()
        self.batches[cost.shard].add(cost, lambda result, place: reply.set_result((result, place)))
        return await asyncio.shield(reply)

    async def probe(self, cost: Cost, now: datetime) -> None:
        """Raise the refusal that a probe's cost would get."""
        try:
            await self.spend(cost, now)
        except (StaleGrantError, JournalFullError):
            raise Refusal("temporarily_unavailable") from None

    async def _seed_once(self, counter: str, seed: Callable[[], Coroutine[Any, Any, None]]) -> None:
        if counter not in self._seeding:
            self._seeding[counter] = asyncio.create_task(seed())
            self._seeding[counter].add_done_callback(lambda _: self._seeding.pop(counter))
        await asyncio.shield(self._seeding[counter])

    async def _seed(self, link: Link, counter: str, now: datetime) -> None:
        """Fill a usage counter from SQL, when a period has begun or Redis has come back empty."""

        def recorded() -> list[str]:
            with seller_scope(link.seller_id):
                return seed_arguments(link.subscription_id, link.period, now)

        await self._redis(counter).send(scripts.SEED.command([counter], *await self._sql.run(recorded)))

    async def refund(self, cost: Cost, units: Mapping[str, int]) -> None:
        """Refund quota and usage. The rate stays spent, because the call was made."""
        if cost.entry.parts:
            await self.settle_entry(cost.shard, cost.entry.negated())
            units = {meter: amount - cost.entry.units.get(meter, 0) for meter, amount in units.items()}
        await self.settle(cost, {meter: -amount for meter, amount in units.items()})

    async def settle(self, cost: Cost, units: Mapping[str, int]) -> None:
        """Add units to a call's usage, or take them off if they are negative."""
        await self.settle_entry(cost.shard, replace(cost.entry, units=units, parts=()))

    async def settle_entry(self, shard: int, entry: Entry) -> None:
        """Journal an entry, and add it to the usage counters of its chain.

        This waits, so that the caller's next call sees it. If Redis is away, it goes on trying in the background.
        """
        if not any(entry.units.values()):
            return
        marker = shard_key(shard, new_id("settled"))
        counters = [counter_key(shard, payer.subscription_id, payer.period_start) for payer in entry.payers]
        increments = [one for part in entry.by_operation() for one in part.increments(part.units)]
        amounts = {
            spending.counter_key(shard, name): spending.write_amount(payer.tariff.cost(entry.units))
            for payer in entry.payers
            if payer.tariff
            for name in payer.tariff.counters
        }
        command = (scripts.SETTLE_MONEY if amounts else scripts.SETTLE).command(
            [*usage_keys(shard), marker, *counters, *amounts],
            *([json.dumps(list(amounts.values()))] if amounts else []),
            json.dumps({meter: float(amount) for meter, amount in entry.units.items()}),
            MARKER_SECONDS,
            *(str(word) for increment in increments for word in increment),
        )
        task = asyncio.create_task(self._send_until_acknowledged(command, marker))
        self._settling.add(task)
        task.add_done_callback(self._settling.discard)
        await asyncio.wait([task], timeout=TIMEOUT_SECONDS)

    async def _send_until_acknowledged(self, command: bytes, marker: str) -> None:
        while True:
            try:
                await self._redis(marker).send(command)
            except RedisError as error:
                await asyncio.sleep(0 if isinstance(error, CommandNotRunError) else 0.5)
            else:
                # No repeat will follow, so the marker need not take up memory for long. Nobody waits for this.
                shorten = self._redis(marker).send(scripts.pack_command("EXPIRE", marker, ACKNOWLEDGED_MARKER_SECONDS))
                shorten.add_done_callback(lambda reply: reply.exception())
                return

    async def close(self) -> None:
        self.reservations.close()
        self._writer.close()
        if self._settling:
            _, unsettled = await asyncio.wait(self._settling, timeout=TIMEOUT_SECONDS)
            for task in unsettled:
                task.cancel()
            if unsettled:
                logger.error("Stopping with Redis unreachable: %d refunds or usage reports are lost.", len(unsettled))
        for pipeline in set(self._pipelines):
            await pipeline.close()
