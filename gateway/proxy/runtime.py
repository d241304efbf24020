"""The connections, caches and buffers that a web worker keeps for as long as it runs."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine
from functools import lru_cache
from types import TracebackType
from typing import ClassVar, TypeVar

from core.runtime.stages import Stages
from gateway.admission.pipeline import Admission
from gateway.admission.verdict import Verdict
from gateway.http.pool import Address, Pool
from gateway.http.watchdog import Watchdog
from gateway.proxy.balancer import Balancer
from gateway.proxy.log_buffer import LogBuffer
from gateway.rules.routes import Server, Upstream

# For the calls that a stopping worker has cut off to be settled and logged.
SETTLING_SECONDS = 2.0
MAX_CACHED_SERVERS = 4096

Result = TypeVar("Result")


class Runtime:
    current: ClassVar["Runtime | None"] = None

    async def __aenter__(self) -> "Runtime":
        self.loop = asyncio.get_running_loop()
        self.stages = Stages()
        self.admission = Admission(self.stages)
        self.log = LogBuffer()
        self.watchdog = Watchdog()
        # The operations that this worker has seen report usage in a trailer.
        self.trailer_reporters: set[str] = set()
        # The number of calls under way, and of open WebSockets, by service.
        self.in_flight: dict[str, int] = {}
        self.websockets: Counter[str] = Counter()
        self.balancer = Balancer()
        self.pool_for = lru_cache(MAX_CACHED_SERVERS)(self._pool_for)
        self._pools: dict[Address, Pool] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        return self

    def _pool_for(self, upstream: Upstream, server: Server) -> Pool:
        address = address_of(upstream, server)
        if address not in self._pools:
            self._pools[address] = Pool(address, self.stages)
            self.watchdog.watched.add(self._pools[address])
        return self._pools[address]

    def spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        """Run work that a stopping worker must wait for."""
        task = self.loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def finish_call(self, verdict: Verdict, outcome: str, status: int, started: float) -> None:
        """Log a proxied call, and stop counting it as under way."""
        if verdict.reservation:
            self.admission.limiter.reservations.release(verdict.reservation)
        self.leave(verdict.call.service)
        self.log.record(verdict, outcome, status, started)

    def leave(self, service: str) -> None:
        if self.in_flight[service] > 1:
            self.in_flight[service] -= 1
        else:
            del self.in_flight[service]

    async def __aexit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.watchdog.close()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=SETTLING_SECONDS)
        await self.admission.close()
        await self.log.close()


def address_of(upstream: Upstream, server: Server) -> Address:
    """Return where to connect. TLS asks for the name that the Host header gives, and then for the address's own."""
    host = server.url.raw_host
    port = server.url.port
    assert host is not None
    assert port is not None
    if server.url.scheme != "https":
        return Address(host, port)
    virtual_host = upstream.virtual_host.raw_host if upstream.virtual_host else None
    return Address(host, port, (virtual_host, host) if virtual_host and virtual_host != host else (host,))


def run_in_runtime(work: Callable[[Runtime], Awaitable[Result]]) -> Result:
    """Run async work on the worker's event loop, from a Django view's thread, and wait for the result.

    Under `manage.py runserver` there is no such loop, so each use gets a runtime of its own.
    """

    async def run(current: Runtime | None) -> Result:
        if current:
            return await work(current)
        async with Runtime() as runtime:
            return await work(runtime)

    if current := Runtime.current:
        return asyncio.run_coroutine_threadsafe(run(current), current.loop).result()
    return asyncio.run(run(None))
