"""Calls that wait at the same moment share one round trip to Redis. There is no timer: a lone call goes at once."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from django.conf import settings
from redis import RedisError
from redis.asyncio import ConnectionPool
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import NoScriptError, ResponseError

from gateway.ledger import scripts
from portal.kit.redis_handle import TIMEOUT_SECONDS

Waiting = list[tuple[bytes, asyncio.Future[Any]]]


class NotRun(RedisError):
    """Redis has been away, and certainly did not run this command. Start over."""


class Trips:
    def __init__(self, on_reconnect: Callable[[], None]) -> None:
        # No retries: a command that got no answer may have run, and a second one would count twice.
        pool = ConnectionPool.from_url(
            settings.REDIS_URL, decode_responses=True, protocol=2, socket_timeout=None, retry=Retry(NoBackoff(), 0)
        )
        self._connection: Any = pool.make_connection()  # type: ignore[no-untyped-call]
        self._on_reconnect = on_reconnect
        self._has_connected = False
        self._waiting: Waiting = []
        self._courier: asyncio.Task[None] | None = None

    def send(self, command: bytes) -> asyncio.Future[Any]:
        reply = asyncio.get_running_loop().create_future()
        self._waiting.append((command, reply))
        if self._courier is None:
            self._courier = asyncio.create_task(self._travel())
        return reply

    async def close(self) -> None:
        if self._courier:
            await self._courier
        await self._connection.disconnect(nowait=True)

    async def _travel(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            try:
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    await self._exchange(batch)
            except NotRun as error:
                _fail(batch, error)
            except Exception as error:
                # Those who queued behind a failed trip would only wait out a second time-out.
                batch, self._waiting = batch + self._waiting, []
                _fail(batch, RedisConnectionError(str(error) or "Redis did not answer in time."))
                with suppress(Exception):
                    await self._connection.disconnect(nowait=True)
        self._courier = None

    async def _exchange(self, batch: Waiting) -> None:
        if not await self._is_usable():
            await self._connect()
        await self._connection.send_packed_command(b"".join(command for command, _ in batch), check_health=False)
        scripts_are_lost = False
        for command in batch:
            try:
                reply = await self._connection.read_response()
            except NoScriptError:
                scripts_are_lost = True
            except ResponseError as error:
                _fail([command], error)
            else:
                if not command[1].done():
                    command[1].set_result(reply)
        if scripts_are_lost:
            await self._connect()

    async def _is_usable(self) -> bool:
        try:
            return bool(self._connection.is_connected) and not await self._connection.can_read()
        except RedisError:
            return False

    async def _connect(self) -> None:
        """Loading the scripts also proves that Redis answers, before it is sent anything that counts."""
        await self._connection.disconnect(nowait=True)
        for script in scripts.ALL:
            await self._connection.send_command("SCRIPT", "LOAD", script.source)
            await self._connection.read_response()
        if self._has_connected:
            # A version may have been bumped in vain while Redis was away.
            self._on_reconnect()
            self._waiting, stranded = [], self._waiting
            _fail(stranded, NotRun())
            raise NotRun
        self._has_connected = True


def _fail(batch: Waiting, error: Exception) -> None:
    for _, reply in batch:
        if not reply.done():
            reply.set_exception(error)
