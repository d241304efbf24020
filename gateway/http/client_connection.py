"""A client's connection: its requests are served one at a time, and each response is framed afresh."""

import asyncio
import logging
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import cast

from core.refusals import Refusal
from core.runtime.stages import Stages
from core.values.addresses import parse_address
from core.web.request import Headers, Peer
from gateway.http import watchdog
from gateway.http.framing import CHUNKED, LAST_CHUNK, SMALL_MESSAGE_BYTES, STATUS_LINES, as_chunk, header_lines
from gateway.http.request_parser import IncomingRequest, RequestParser
from gateway.http.watchdog import Watchdog, Watched
from gateway.http.writer import Writer
from gateway.rules.mcp_clients import as_json_rpc_error, is_from_mcp_client

logger = logging.getLogger(__name__)

BUFFERED_BODY_BYTES = 64 * 1024
# Closing a socket that has unread bytes resets it, and the client may then never see the response.
LINGER_SECONDS = 5.0
RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Listener(Watched):
    """What serves a request that is not responded to at once. By default it ignores all that happens meanwhile."""

    def request_progressed(self) -> None:
        """More of the request's body has arrived."""

    def client_failed(self, refusal: Refusal | None) -> None:
        """The client has sent what earns it this refusal or, with None, has left."""

    def client_resumed(self) -> None:
        """The client takes bytes again, after `is_blocked`."""

    def check_deadlines(self, now: float) -> None:
        pass

    def shut_down(self) -> None:
        pass


NOBODY = Listener()


class ClientConnection(asyncio.Protocol):
    def __init__(
        self, dog: Watchdog, stages: Stages, serve: Callable[["ClientConnection", IncomingRequest], None]
    ) -> None:
        # The request that is being served.
        self.request: IncomingRequest | None = None
        self.listener = NOBODY
        self.is_open = True
        self.is_blocked = False
        self.response_started = False
        self._watchdog = dog
        self._stages = stages
        self._serve = serve
        self._is_reading = True
        self._body_limit = BUFFERED_BODY_BYTES
        self._sends_chunks = False
        self._ends_at_close = False
        self._awaits_continue = False
        # A request that has had its response while its body was still arriving.
        self._discarded: IncomingRequest | None = None
        self._is_idle = False
        self._deadline = monotonic() + watchdog.HEAD_SECONDS
        self._blocked_at = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._writer = Writer(self._transport, self._stages)
        name = transport.get_extra_info("peername")
        self._peer = Peer(parse_address(name[0]) if name else None)
        self._parser = RequestParser(self._peer)
        self._watchdog.watched.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open = False
        self._watchdog.watched.discard(self)
        listener = self.listener
        self.listener = NOBODY
        listener.client_failed(None)

    def data_received(self, data: bytes) -> None:
        if not self.is_open:
            return
        request = self.request
        was_incomplete = request and not request.is_complete
        self._parser.feed(data)
        if request is None:
            if len(data) <= SMALL_MESSAGE_BYTES:
                self._stages.add(ClientConnection._serve_next, self)
            else:
                self._serve_next()
            return
        if was_incomplete:
            self._report_body(request)
        self._regulate_reading()

    def pause_writing(self) -> None:
        self.is_blocked = True
        self._blocked_at = monotonic()

    def resume_writing(self) -> None:
        self.is_blocked = False
        if self.request:
            self.listener.client_resumed()
        else:
            self._serve_next()

    def _serve_next(self) -> None:
        if self.request or not self.is_open:
            return
        parser = self._parser
        if self._discarded:
            self._discarded.body = b""
            if self._discarded.is_complete:
                self._discarded = None
        if parser.refusal and not (parser.requests and parser.requests[0].is_complete):
            self._refuse_malformed(parser.refusal)
            return
        if parser.requests and not self.is_blocked:
            request = self.request = parser.requests.popleft()
            self._awaits_continue = "expect" in request.fields and not request.is_complete
            self._is_idle = False
            try:
                self._serve(self, request)
            except Exception:
                logger.exception("Serving %s failed.", request.id)
                self.refuse(Refusal("internal_error"))
        elif self._is_idle:
            self._is_idle = False
            self._deadline = monotonic() + watchdog.HEAD_SECONDS
        if parser.requests or not self._is_reading:
            self._regulate_reading()

    def _refuse_malformed(self, refusal: Refusal) -> None:
        if self._discarded is None:
            self.request = IncomingRequest("GET", "", "", [], self._peer)
            self.refuse(refusal)
        self._close(lingers=True)

    def _report_body(self, request: IncomingRequest) -> None:
        if self._parser.refusal and not request.is_complete:
            self.listener.client_failed(self._parser.refusal)
        else:
            self.listener.request_progressed()

    def _regulate_reading(self) -> None:
        """Read only while there is room. Reading is also how we learn that the client has left."""
        parser = self._parser
        is_full = bool(self.request and len(self.request.body) > self._body_limit)
        has_room = not (is_full or parser.requests or parser.after_offer)
        if has_room != self._is_reading and self.is_open:
            self._is_reading = has_room
            (self._transport.resume_reading if has_room else self._transport.pause_reading)()

    def ask_for_body(self, limit: int = BUFFERED_BODY_BYTES) -> None:
        """Let the body come, and hold up to about `limit` bytes of it until they are taken."""
        request = self.request
        assert request is not None
        self._body_limit = limit
        if self._awaits_continue and request.header("expect").lower() == "100-continue" and not request.is_http10:
            self._awaits_continue = False
            self._writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        self._regulate_reading()
        self._report_body(request)

    def take_body(self) -> bytes:
        assert self.request is not None
        body = bytes(self.request.body)
        self.request.body = b""
        self._body_limit = BUFFERED_BODY_BYTES
        if not self._is_reading:
            self._regulate_reading()
        return body

    def respond(self, status: int, lines: str, body: bytes = b"") -> None:
        """Send a whole response of the gateway's own, given its header lines."""
        request = self.request
        assert request is not None
        length = "" if status == 204 else f"Content-Length: {len(body)}\r\n"
        body = b"" if request.method == "HEAD" else body
        self.start_response(status, lines + length, body, is_framed=True, is_last=True)

    def refuse(self, refusal: Refusal, headers: Headers | None = None) -> None:
        """Send a refusal, with these headers in place of its own. If a response has begun, break that off."""
        if self.response_started:
            self.break_off()
        elif self.request:
            headers = headers or [*refusal.all_headers().items(), ("Tollhouse-Request-Id", self.request.id)]
            body = refusal.body(self.request.id)
            if is_from_mcp_client(self.request):
                headers = [(name, "application/json" if name == "Content-Type" else value) for name, value in headers]
                body = as_json_rpc_error(refusal, self.request.id)
            self.respond(refusal.status, header_lines(headers), body)

    def start_response(self, status: int, lines: str, body: bytes, *, is_framed: bool, is_last: bool) -> None:
        """Send a head and the body's first part in one write. `is_framed` says that the head gives the body's end."""
        request = self.request
        assert request is not None
        self._sends_chunks = not (is_framed or request.is_http10)
        self._ends_at_close = request.is_http10 and not is_framed
        if self._sends_chunks:
            lines += CHUNKED
            body = as_chunk(body) + LAST_CHUNK if is_last else as_chunk(body)
        # A client that was never asked for the body that it announced may or may not go on to send it.
        is_unsure = not request.is_complete and (self._awaits_continue or self._parser.refusal or not request.path)
        if is_unsure or self._ends_at_close or self._watchdog.is_stopping or not request.keeps_alive:
            request.keeps_alive = False
            lines += "Connection: close\r\n"
        elif request.is_http10:
            lines += "Connection: keep-alive\r\n"
        self.response_started = True
        if self.is_open:
            head = f"{STATUS_LINES[status]}{self._watchdog.date_line}{lines}\r\n"
            self._writer.write(head.encode("latin-1") + body)
        if is_last:
            self._end_response(request)

    def continue_response(self, body: bytes, *, is_last: bool) -> None:
        assert self.request is not None
        if self._sends_chunks:
            body = as_chunk(body) + LAST_CHUNK if is_last else as_chunk(body)
        if body and self.is_open:
            self._writer.write(body)
        if is_last:
            self._end_response(self.request)

    def _end_response(self, request: IncomingRequest) -> None:
        self.request = None
        self.listener = NOBODY
        self.response_started = False
        parser = self._parser
        if not request.keeps_alive:
            self._close(lingers=not request.is_complete or bool(parser.requests))
            return
        self._is_idle = request.is_complete
        if not request.is_complete:
            self._discarded = request
        self._deadline = monotonic() + (watchdog.IDLE_SECONDS if self._is_idle else watchdog.HEAD_SECONDS)
        if parser.requests or parser.refusal or not self._is_reading:
            # Not at once, or a long run of pipelined requests would nest.
            asyncio.get_running_loop().call_soon(self._serve_next)

    def break_off(self) -> None:
        """End the connection so that the client can tell that the response is not whole."""
        self.request = None
        self.listener = NOBODY
        if self._ends_at_close and self.is_open:
            self.is_open = False
            self._writer.flush()
            with suppress(OSError):
                self._transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, RESET_ON_CLOSE)
            self._transport.abort()
        self._close(lingers=False)

    def hand_over(self, protocol: asyncio.Protocol) -> tuple[asyncio.Transport, bytes]:
        """Give the connection to another protocol. Return its transport, and what has come after the request."""
        self.is_open = False
        self.request = None
        self.listener = NOBODY
        self._watchdog.watched.discard(self)
        self._writer.flush()
        self._transport.set_protocol(protocol)
        self._transport.resume_reading()
        return self._transport, self._parser.after_offer

    def _close(self, *, lingers: bool) -> None:
        if not self.is_open:
            return
        self.is_open = False
        self._writer.flush()
        self._deadline = monotonic() + min(LINGER_SECONDS, watchdog.HEAD_SECONDS)
        self._blocked_at = monotonic()
        if lingers and not self._transport.is_closing():
            self._transport.resume_reading()
            self._transport.write_eof()
        else:
            self._transport.close()

    def check_deadlines(self, now: float) -> None:
        if (self.is_blocked or not self.is_open) and now - self._blocked_at > watchdog.READING_SECONDS:
            # Closing would wait for the client to read what is buffered.
            self._transport.abort()
        elif self.request:
            self.listener.check_deadlines(now)
        elif now > self._deadline:
            self._close(lingers=False)
            self._transport.close()

    def close_if_idle(self) -> None:
        if self.request is None:
            self._close(lingers=False)
            self._transport.close()

    def shut_down(self) -> None:
        self.listener.shut_down()
        self.break_off()
