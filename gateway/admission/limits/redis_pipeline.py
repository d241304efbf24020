"""Pipelines Redis commands: calls that wait at the same moment share one round trip, and a lone call goes at once."""

import asyncio
from collections.abc import Callable

from django.conf import settings
from redis import RedisError
from redis.exceptions import ConnectionError as RedisConnectionError

from core.redis.addresses import RedisAddress, Topology
from core.redis.clients import TIMEOUT_SECONDS
from core.redis.connections import SHARDS, client
from gateway.admission.limits.redis_connection import CommandNotRunError, RedisConnection, Reply, fail_replies

TIMEOUT_MESSAGE = "Redis did not reply in time."
TICK_SECONDS = 0.25


def open_pipelines(on_reconnect: Callable[[], None]) -> list["RedisPipeline"]:
    """Return each shard's pipeline. They share one, except in a cluster, where each may move to another primary."""
    if RedisAddress.parse(settings.REDIS_URL).topology == Topology.CLUSTER:
        return [RedisPipeline(on_reconnect, shard) for shard in range(SHARDS)]
    return [RedisPipeline(on_reconnect)] * SHARDS


class RedisPipeline:
    def __init__(self, on_reconnect: Callable[[], None], shard: int = 0) -> None:
        self.shard = shard
        self._has_sentinels = RedisAddress.parse(settings.REDIS_URL).topology == Topology.SENTINEL
        self._loop = asyncio.get_running_loop()
        self._on_reconnect = on_reconnect
        self._connection = RedisConnection(self._flush)
        self._has_connected = False
        self._connecting: asyncio.Task[None] | None = None
        self._commands: list[bytes] = []
        self._replies: list[Reply] = []
        self._ticks = 0
        self._timer = self._loop.call_later(TICK_SECONDS, self._check_timeout)

    def send(self, command: bytes) -> Reply:
        if not self._commands:
            self._loop.call_soon(self._flush)
        self._commands.append(command)
        self._replies.append(reply := self._loop.create_future())
        return reply

    def send_now(self, command: bytes) -> Reply:
        """Send a command without waiting for others to join it."""
        self._commands.append(command)
        self._replies.append(reply := self._loop.create_future())
        self._flush()
        return reply

    async def close(self) -> None:
        while in_flight := [reply for reply in (*self._connection.pending, *self._replies) if not reply.done()]:
            await asyncio.wait(in_flight)
        self._timer.cancel()
        self._connection.abort("This worker is stopping.")

    def _flush(self) -> None:
        if not self._commands or self._connection.pending or self._connecting:
            return
        if self._connection.is_usable:
            self._connection.write(self._commands, self._replies)
            self._commands = []
            self._replies = []
            self._ticks = 0
        else:
            self._connecting = asyncio.create_task(self._connect())

    def _check_timeout(self) -> None:
        """Drop the connection if Redis has not replied in time, or if the sentinels have named another primary."""
        # It counts ticks and not seconds, so that a pause of our own process is not taken for Redis's.
        self._timer = self._loop.call_later(TICK_SECONDS, self._check_timeout)
        self._ticks += 1
        if self._has_sentinels and self._connection.is_usable:
            self._connection.is_usable = self._connection.primary == client().connection_pool.master_address
        if self._connection.pending and not self._connecting and self._ticks * TICK_SECONDS >= TIMEOUT_SECONDS:
            self._connection.abort(TIMEOUT_MESSAGE)
            # Those who queued behind a failed round trip would only wait out a second time-out.
            self._fail_queued(RedisConnectionError(TIMEOUT_MESSAGE))

    async def _connect(self) -> None:
        self._connection.abort("The connection is being replaced.")
        self._connection = RedisConnection(self._flush)
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                await self._connection.open(self.shard)
        except (OSError, RedisError) as error:
            self._connection.abort(TIMEOUT_MESSAGE)
            self._fail_queued(RedisConnectionError(str(error) or TIMEOUT_MESSAGE))
        else:
            if self._has_connected:
                # A version may have been bumped in vain while Redis was away.
                self._on_reconnect()
                self._fail_queued(CommandNotRunError())
            self._has_connected = True
        finally:
            self._connecting = None
        self._flush()

    def _fail_queued(self, error: Exception) -> None:
        self._commands = []
        fail_replies(self._replies, error)
