"""Sends the costs of the calls that wait at the same moment to Redis as one run of spend.lua."""

import logging
import struct
from collections.abc import Callable
from functools import partial
from itertools import accumulate, islice

from billing.usage.journal import usage_keys
from core.redis.connections import SHARDS
from core.redis.grant_versions import generation_key
from core.runtime.stages import Stages
from gateway.admission.limits import scripts
from gateway.admission.limits.cost import Cost, Terms, Versions
from gateway.admission.limits.redis_connection import Reply
from gateway.admission.limits.redis_pipeline import RedisPipeline

logger = logging.getLogger(__name__)

# What spend.lua replies in place of a number of calls.
STALE = -1
UNSEEDED = -2
FULL = -3
UNCONFIRMED = -4
# Redis serves nobody else while a script runs.
MAX_COSTS_PER_RUN = 128
# So many calls go without waiting for more, so that Redis decides on them while the worker reads further requests.
EARLY_CALLS = 32
USAGE_KEYS = [scripts.pack_words(*usage_keys(shard)) for shard in range(SHARDS)]

# The number of calls admitted, then the level of each rate bucket, then what was used of each quota.
State = tuple[float, ...]
# It gets the cost's state or the error, and the call's place among those that wanted this cost, counted from 1.
Waiter = Callable[[State | BaseException, int], None]
Batch = dict[Cost, list[Waiter]]


class SpendBatches:
    """One run is under way at a time, and the calls that arrive meanwhile form the next. A lone call goes at once."""

    def __init__(self, redis: RedisPipeline, stages: Stages) -> None:
        self._redis = redis
        self._stages = stages
        self._generation_key = scripts.pack_words(generation_key(redis.shard))
        # As of the last reply.
        self._generation = 0.0
        self._waiting: Batch = {}
        self._run: Reply | None = None
        # The calls that have come since the last run began.
        self._added = 0

    def add(self, cost: Cost, waiter: Waiter) -> None:
        waiting = self._waiting
        if cost in waiting:
            waiting[cost].append(waiter)
        else:
            waiting[cost] = [waiter]
        self._added += 1
        if self._added == 1:
            self._stages.add(SpendBatches._send, self)
        elif self._added >= EARLY_CALLS and (self._run is None or self._run.done()):
            self._send()

    def _send(self) -> None:
        """Start a run, unless one is under way or has just failed. `_replied` then sees to those who wait."""
        batch = self._waiting
        if not batch or (self._run and (not self._run.done() or self._run.exception())):
            return
        self._waiting = {}
        if len(batch) > MAX_COSTS_PER_RUN:
            self._waiting = dict(islice(batch.items(), MAX_COSTS_PER_RUN, None))
            batch = dict(islice(batch.items(), MAX_COSTS_PER_RUN))
        self._added = 0
        self._run = self._redis.send_now(self._command(batch))
        self._run.add_done_callback(partial(self._replied, batch))

    def _replied(self, batch: Batch, reply: Reply) -> None:
        if error := reply.exception():
            # Those who queued behind a failed run would only wait out a second time-out.
            failed = [*batch.values(), *self._waiting.values()]
            self._waiting = {}
            self._run = None
            self._added = 0
            for waiters in failed:
                _tell(waiters, error)
            return
        packed = reply.result()
        numbers = struct.unpack(f"<{len(packed) // 8}d", packed)
        generation = self._generation = numbers[0]
        # First, so that Redis works on the next batch while this one is forwarded.
        self._send()
        end = 1
        for cost, waiters in batch.items():
            start = end
            if numbers[start] >= 0:
                end += cost.terms.reply
                cost.versions.current_in = generation
            else:
                end += 1
                if numbers[start] == UNCONFIRMED:
                    for waiter in waiters:
                        self.add(cost, waiter)
                    continue
            _tell(waiters, numbers[start:end])
        self._stages.run()

    def _command(self, batch: Batch) -> bytes:
        """Write the command that spend.lua describes."""
        generation = self._generation
        all_terms: dict[Terms, int] = {}
        shards: dict[int, int] = {}
        # The generation is compared like a version, and comes first.
        compared = [Versions(1, self._generation_key, b"%d" % generation)]
        numbers: list[int] = []
        strings = counters = 0
        for cost, waiters in batch.items():
            terms = cost.terms
            versions = 0
            if cost.versions.current_in != generation:
                compared.append(cost.versions)
                versions = cost.versions.count
            numbers += (
                all_terms.setdefault(terms, len(all_terms)),
                shards.setdefault(cost.shard, len(shards)),
                len(waiters),
                versions,
            )
            strings += terms.strings
            counters += terms.counters
        ends = list(accumulate([sum([one.count for one in compared]), strings, counters]))
        packed_numbers = struct.pack(f"<{4 + len(numbers)}I", len(batch), *ends, *numbers)
        packed_numbers += b"".join([cost.packed_limits for cost in batch])
        return b"".join(
            [
                scripts.SPEND.command_start(ends[-1] + 3 * len(shards), 2 + len(batch) + len(all_terms)),
                *[one.packed_keys for one in compared],
                *[cost.string_keys for cost in batch],
                *[cost.counter_keys for cost in batch],
                *[USAGE_KEYS[shard] for shard in shards],
                scripts.pack_words(packed_numbers, b" ".join([one.values for one in compared])),
                *[cost.packed_entry for cost in batch],
                *[terms.packed for terms in all_terms],
            ]
        )


def _tell(waiters: list[Waiter], result: State | BaseException) -> None:
    place = 0
    for waiter in waiters:
        place += 1  # noqa: SIM113 (most lists hold one, and this is faster)
        try:
            waiter(result, place)
        except Exception:
            logger.exception("A call failed after its limits were checked. The rest of its batch goes on.")
