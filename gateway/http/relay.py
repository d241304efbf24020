"""Carries one request to an upstream and its response back, each no faster than the other side takes it."""

import asyncio
import logging
from abc import ABC, abstractmethod
from time import monotonic

from core.refusals import Refusal
from gateway.http import watchdog
from gateway.http.client_connection import ClientConnection, Listener
from gateway.http.framing import CHUNKED, LAST_CHUNK, as_chunk
from gateway.http.pool import Pool
from gateway.http.request_parser import IncomingRequest
from gateway.http.response_parser import Response
from gateway.http.upstream_connection import UpstreamConnection

logger = logging.getLogger(__name__)

IDEMPOTENT = frozenset({"GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "QUERY"})
# A socket takes this much at once, so no response can come between two parts of it.
ONE_WRITE_BYTES = 8 * 1024
NO_RESPONSE = Response(is_for_head=False)


class Relay(Listener, ABC):
    """A chain of callbacks from the two connections. A subclass writes the heads, and decides how a failure ends."""

    pool: Pool
    # For the upstream to connect, to take more of the request, or to send more of the response.
    timeout: float
    may_switch_protocols = False
    # The longest that the client has kept the upstream waiting, by not reading.
    longest_block = 0.0
    _blocked_at = 0.0
    _connecting: asyncio.Task[None] | None = None

    def __init__(self, client: ClientConnection, request: IncomingRequest) -> None:
        # None once the client is no longer served. The response is then read and dropped.
        self.client: ClientConnection | None = client
        self.request = request
        self.response = NO_RESPONSE
        # Whether any of the request may have reached the upstream.
        self.was_sent = False
        self.is_over = False
        # While this is set, the response waits.
        self.is_held = False
        self.progressed_at = 0.0
        self._connection: UpstreamConnection | None = None
        self._is_sent_whole = False
        # The whole request, while it may be sent a second time.
        self._repeatable = b""

    @abstractmethod
    def request_head(self) -> str:
        """Return the request line and header lines for the upstream."""

    @abstractmethod
    def response_lines(self, response: Response) -> str:
        """Return the header lines for the client."""

    @abstractmethod
    def fail(self, refusal: Refusal, reason: str) -> None:
        """End because of the upstream or ourselves. The reason is for the process log."""

    def connect_failed(self, reason: str) -> None:
        """No connection could be made. The request may go elsewhere: call `change_pool` and `forward`."""
        self.fail(Refusal("upstream_failed"), reason)

    def is_ready_to_forward(self) -> bool:
        """Whether enough of the body is here. An upstream is not kept waiting for one that may never begin."""
        return bool(self.request.body)

    def is_ready_to_deliver(self, response: Response) -> bool:
        """Whether what has arrived may go to the client. If not, it is offered again with whatever comes next."""
        return True

    def completed(self) -> None:
        """The whole response has been passed on."""

    def forward(self) -> None:
        self.progressed_at = monotonic()
        if connection := self.pool.take():
            self._send(connection)
        else:
            self._connecting = asyncio.create_task(self._connect())

    async def _connect(self) -> None:
        try:
            connection = await self.pool.connect()
        except (OSError, UnicodeError) as error:
            self._connecting = None
            self.connect_failed(f"{type(error).__name__} ({error})")
            return
        self._connecting = None
        if not connection.is_open:
            self.connect_failed("it closed the connection")
            return
        try:
            self._send(connection)
        except Exception:
            connection.close()
            self.crash()

    def _send(self, connection: UpstreamConnection) -> None:
        request = self.request
        data = self._repeatable
        if data:
            self._repeatable = b""
        else:
            data = self._framed_head()
            if request.body or request.is_chunked:
                data += self._take_body()
            self._is_sent_whole = request.is_complete
            if request.is_complete and request.method in IDEMPOTENT:
                self._repeatable = data
        if not self._is_sent_whole or len(data) > ONE_WRITE_BYTES:
            connection.expect_early_response()
        self.was_sent = True
        self._connection = connection
        self.response = connection.send_request(self, data, request.method == "HEAD")
        if self.may_switch_protocols:
            self.response.may_switch_protocols = True

    def _framed_head(self) -> bytes:
        return f"{self.request_head()}{CHUNKED if self.request.is_chunked else ''}\r\n".encode("latin-1")

    def change_pool(self, pool: Pool) -> None:
        """Send to another server from now on. A request that is kept for repeating gets that server's head."""
        self.pool = pool
        if self._repeatable:
            self._repeatable = self._framed_head() + self._repeatable.partition(b"\r\n\r\n")[2]

    def _take_body(self) -> bytes:
        assert self.client is not None
        body = self.client.take_body()
        if self.request.is_chunked:
            return as_chunk(body) + LAST_CHUNK if self.request.is_complete else as_chunk(body)
        return body

    def request_progressed(self) -> None:
        if self.is_over or self._connecting or self._is_sent_whole or self.client is None:
            return
        if not self.was_sent:
            self.progressed_at = monotonic()
            if self.request.is_complete or self.is_ready_to_forward():
                self.forward()
        elif (connection := self._connection) and connection.is_open and not connection.is_blocked:
            self.progressed_at = monotonic()
            self._is_sent_whole = self.request.is_complete
            connection.writer.write(self._take_body())

    def upstream_resumed(self) -> None:
        self.progressed_at = monotonic()
        self.request_progressed()

    def response_progressed(self) -> None:
        response = self.response
        if response.is_complete or response.error:
            self._let_go_of_upstream()
        if self.is_held or self.is_over:
            return
        try:
            if response.status and self.is_ready_to_deliver(response):
                self._deliver(response)
            if response.error and not (self.is_held or self.is_over):
                self._retry_or_fail(response)
        except Exception:
            self.crash()

    def _deliver(self, response: Response) -> None:
        client = self.client
        body = b"".join(response.parts)
        is_last = response.is_complete
        if client is None:
            pass
        elif client.response_started:
            client.continue_response(body, is_last=is_last)
        else:
            is_framed = "content-length" in response.fields or not response.has_body
            lines = self.response_lines(response)
            client.start_response(response.status, lines, body, is_framed=is_framed, is_last=is_last)
        if is_last:
            self.is_over = True
            self.completed()
            return
        if body:
            response.has_ended_line = body.endswith(b"\n")
        response.parts.clear()
        self.progressed_at = monotonic()
        self.regulate_reading()

    def _retry_or_fail(self, response: Response) -> None:
        """Send the request once more if that is harmless and no response had begun, as on a stale connection."""
        if self._repeatable and not response.has_begun and self.client:
            self.send_again()
        else:
            self.fail(Refusal("upstream_failed"), response.error)

    def send_again(self) -> None:
        self.response = NO_RESPONSE
        self.progressed_at = monotonic()
        self._connecting = asyncio.create_task(self._connect())

    def client_resumed(self) -> None:
        self.progressed_at = monotonic()
        self.regulate_reading()

    def regulate_reading(self) -> None:
        is_blocked = self.client is not None and self.client.is_blocked
        if is_blocked:
            self._blocked_at = self._blocked_at or monotonic()
        elif self._blocked_at:
            self.longest_block = max(self.longest_block, monotonic() - self._blocked_at)
            self._blocked_at = 0.0
        if self._connection:
            self._connection.set_reading(not (is_blocked or self.is_held))

    @property
    def is_waiting_for_body(self) -> bool:
        """Whether the upstream has been given all of the request that the client has sent, and that is not all."""
        if self.request.is_complete or self._connecting:
            return False
        return not (self.was_sent and self.request.body)

    def check_deadlines(self, now: float) -> None:
        # A client that does not read has a deadline of its own, in its connection.
        if self.is_over or self.is_held or not self.progressed_at or (self.client and self.client.is_blocked):
            return
        waited = now - self.progressed_at
        if self.is_waiting_for_body:
            if waited > watchdog.CLIENT_TIMEOUT_SECONDS:
                self.client_failed(Refusal("request_timeout"))
        elif waited > self.timeout:
            self.fail(Refusal("upstream_timeout"), "")

    def end_request_early(self) -> None:
        if self._connection and not self._is_sent_whole:
            self._connection.end_request_early()

    def _let_go_of_upstream(self) -> None:
        connection = self._connection
        if connection is None:
            return
        self._connection = None
        response = self.response
        is_clean = response.is_complete and response.keeps_alive and self._is_sent_whole
        if is_clean and connection.is_open and not connection.is_blocked:
            self.pool.give_back(connection)
        else:
            connection.close()

    def stop(self) -> None:
        """Relay nothing more in either direction."""
        self.is_over = True
        self._let_go_of_upstream()
        if self._connecting:
            self._connecting.cancel()

    def crash(self) -> None:
        logger.exception("Relaying %s failed.", self.request.id)
        self.fail(Refusal("internal_error"), "")
