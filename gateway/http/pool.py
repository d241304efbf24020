"""The idle connections to one address, and how to make a new one."""

import asyncio
import ssl
from collections import deque
from dataclasses import dataclass
from functools import partial
from time import monotonic

from core.runtime.stages import Stages
from gateway.http import tls
from gateway.http.upstream_connection import UpstreamConnection

# Shorter than any common server's idle limit, so that a POST, which is never retried, rarely meets a dead connection.
IDLE_SECONDS = 1.5


@dataclass(frozen=True, slots=True)
class Address:
    # With port 0, the path of a Unix socket.
    host: str
    port: int = 0
    # The names that the certificate may have, in the order in which they are asked for. Empty for plain HTTP.
    tls_names: tuple[str, ...] = ()


class Pool:
    def __init__(self, address: Address, stages: Stages) -> None:
        self._address = address
        self._new_connection = partial(UpstreamConnection, stages)
        self._idle: deque[UpstreamConnection] = deque()
        self._tls: ssl.SSLContext | None = None

    def take(self) -> UpstreamConnection | None:
        """Return the connection that was used last, so that those beyond our need grow old and are closed."""
        while self._idle:
            connection = self._idle.pop()
            if connection.is_open:
                return connection
        return None

    def give_back(self, connection: UpstreamConnection) -> None:
        connection.sender = None
        connection.idle_since = monotonic()
        if not connection.is_reading:
            connection.set_reading(True)
        self._idle.append(connection)

    async def connect(self) -> UpstreamConnection:
        """Open a new connection. If this raises OSError, nothing of any request was sent."""
        address = self._address
        if not address.port:
            return (await asyncio.get_running_loop().create_unix_connection(self._new_connection, address.host))[1]
        if not address.tls_names:
            return await self._connect(None)
        self._tls = self._tls or await asyncio.to_thread(tls.client_context)
        for name in address.tls_names[:-1]:
            try:
                return await self._connect(name)
            except (ssl.SSLError, ConnectionResetError):
                continue
        return await self._connect(address.tls_names[-1])

    async def _connect(self, tls_name: str | None) -> UpstreamConnection:
        _, connection = await asyncio.get_running_loop().create_connection(
            self._new_connection, self._address.host, self._address.port, ssl=self._tls, server_hostname=tls_name
        )
        return connection

    def check_deadlines(self, now: float) -> None:
        while self._idle and now - self._idle[0].idle_since > IDLE_SECONDS:
            self._idle.popleft().close()

    def shut_down(self) -> None:
        while self._idle:
            self._idle.pop().close()
