"""A web worker's server: /gw, /check and base URLs go to the gateway, and everything else goes to a page worker."""

import asyncio
import logging
import socket
from datetime import UTC, datetime
from time import monotonic

from core.refusals import Refusal
from gateway.admission.grants.grant import Grant
from gateway.http.client_connection import ClientConnection
from gateway.http.pool import Address, Pool
from gateway.http.request_parser import IncomingRequest
from gateway.proxy import forward_auth, handler
from gateway.proxy.balancing.monitor import Monitor
from gateway.proxy.runtime import Runtime
from licensing.base_urls.rules import is_portal_path, may_be_base_url
from portal.server.pages_relay import PagesRelay

logger = logging.getLogger(__name__)

BACKLOG = 2048
GRACEFUL_SECONDS = 10.0
# While it stops, a worker still answers on its open connections for this long, and asks each client to hang up.
LAME_DUCK_SECONDS = 1.0
POLL_SECONDS = 0.05


class Front:
    def __init__(self, runtime: Runtime, pages_socket: str) -> None:
        self._runtime = runtime
        self._pages = Pool(Address(pages_socket), runtime.stages)
        runtime.watchdog.watched.add(self._pages)

    def connection(self) -> ClientConnection:
        return ClientConnection(self._runtime.watchdog, self._runtime.stages, self._serve)

    def _serve(self, client: ClientConnection, request: IncomingRequest) -> None:
        if request.path.startswith(handler.PREFIX):
            handler.serve(self._runtime, client, request)
        elif request.path.startswith(forward_auth.PREFIX):
            forward_auth.serve(self._runtime, client, request)
        elif not handler.serve_base_url(self._runtime, client, request, self._cached_public()):
            if may_be_base_url(request.header("host"), request.path):
                self._runtime.spawn(self._serve_once_sure(client, request))
            else:
                PagesRelay(self._pages, client, request).start()

    def _cached_public(self) -> Grant | None:
        return self._runtime.admission.cached_public(datetime.now(UTC))

    async def _serve_once_sure(self, client: ClientConnection, request: IncomingRequest) -> None:
        """Serve a request that may be for a base URL of which this worker has not heard yet."""
        try:
            public = await self._runtime.admission.current_public(datetime.now(UTC))
        except Exception:
            logger.exception("Finding the base URL of %s failed.", request.id)
            public = None
        if not client.is_open or handler.serve_base_url(self._runtime, client, request, public):
            return
        if public is None and not is_portal_path(request.path):
            client.refuse(Refusal("temporarily_unavailable"))
        else:
            PagesRelay(self._pages, client, request).start()

    async def drain(self) -> None:
        """Wait for the requests that are under way, but not for ever."""
        self._runtime.watchdog.is_stopping = True
        started = monotonic()
        while (clients := self._clients()) or self._runtime.in_flight:
            waited = monotonic() - started
            if waited > LAME_DUCK_SECONDS + GRACEFUL_SECONDS:
                return
            if waited > LAME_DUCK_SECONDS:
                for client in clients:
                    client.close_if_idle()
            await asyncio.sleep(POLL_SECONDS)

    def _clients(self) -> list[ClientConnection]:
        return [watched for watched in self._runtime.watchdog.watched if isinstance(watched, ClientConnection)]


async def serve(listener: socket.socket, pages_socket: str, stopping: asyncio.Event) -> None:
    async with Runtime() as runtime:
        Runtime.current = runtime
        front = Front(runtime, pages_socket)
        server = await runtime.loop.create_server(front.connection, sock=listener, backlog=BACKLOG)
        monitoring = asyncio.create_task(Monitor(runtime).run())
        await stopping.wait()
        monitoring.cancel()
        # New connections are refused first. A proxy can safely take those elsewhere, whatever their method.
        server.close()
        listener.close()
        await front.drain()
        Runtime.current = None
