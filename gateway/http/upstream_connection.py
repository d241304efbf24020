"""A connection to an upstream, which carries one request at a time."""

import asyncio
import os
from contextlib import suppress
from typing import Protocol, cast

from core.runtime.stages import Stages
from gateway.http import tls
from gateway.http.framing import SMALL_MESSAGE_BYTES
from gateway.http.response_parser import Response, ResponseParser
from gateway.http.writer import Writer

MAX_RESCUED_BYTES = 256 * 1024


class Sender(Protocol):
    def response_progressed(self) -> None:
        """More of the response has arrived, or it has got an error."""

    def upstream_resumed(self) -> None:
        """The upstream takes bytes again, after `is_blocked`."""


class UpstreamConnection(asyncio.Protocol):
    def __init__(self, stages: Stages) -> None:
        self.sender: Sender | None = None
        self.is_open = True
        self.is_blocked = False
        self.is_reading = True
        self.idle_since = 0.0
        self._stages = stages
        self._parser = ResponseParser()
        self._spare_descriptor: int | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.writer = Writer(self.transport, self._stages)
        self._tls_session = transport.get_extra_info("ssl_object")

    def expect_early_response(self) -> None:
        """Prepare for `_rescue_response`. Under TLS, the event loop closes the socket before it reports an error."""
        if self._spare_descriptor is None:
            with suppress(OSError):
                self._spare_descriptor = os.dup(self.transport.get_extra_info("socket").fileno())

    def send_request(self, sender: Sender, data: bytes, is_head: bool) -> Response:
        """Send the start of a request, and return the response that will be filled in as it arrives."""
        self.sender = sender
        response = self._parser.response = Response(is_head)
        self.writer.write(data)
        return response

    def data_received(self, data: bytes) -> None:
        if self.sender is None:
            self.close()
            return
        self._parser.feed(data)
        if len(data) <= SMALL_MESSAGE_BYTES:
            self._stages.add(UpstreamConnection._report_progress, self)
        else:
            self.sender.response_progressed()

    def _report_progress(self) -> None:
        if self.sender:
            self.sender.response_progressed()

    def eof_received(self) -> None:
        self._end(None)

    def connection_lost(self, exc: Exception | None) -> None:
        if exc and self.sender and self._spare_descriptor is not None:
            self._rescue_response(self._spare_descriptor)
        self._close_spare_descriptor()
        self._end(exc)

    def _close_spare_descriptor(self) -> None:
        if self._spare_descriptor is not None:
            os.close(self._spare_descriptor)
            self._spare_descriptor = None

    def _rescue_response(self, descriptor: int) -> None:
        """Read what is left in the socket after a write has failed.

        An upstream that refuses a body responds and hangs up, and our next write may fail before we have read that.
        """
        with suppress(OSError):
            if data := os.read(descriptor, MAX_RESCUED_BYTES):
                self._parser.feed(tls.decrypt_rest(self._tls_session, data) if self._tls_session else data)

    def _end(self, error: Exception | None) -> None:
        self.is_open = False
        if sender := self.sender:
            self.sender = None
            response = self._parser.response
            if response.ends_at_close and error is None:
                response.is_complete = True
            elif not response.is_complete:
                response.error = response.error or (type(error).__name__ if error else "it closed the connection")
            sender.response_progressed()

    def pause_writing(self) -> None:
        self.is_blocked = True

    def resume_writing(self) -> None:
        self.is_blocked = False
        if self.sender:
            self.sender.upstream_resumed()

    def set_reading(self, is_reading: bool) -> None:
        if is_reading != self.is_reading and self.is_open:
            self.is_reading = is_reading
            (self.transport.resume_reading if is_reading else self.transport.pause_reading)()

    def end_request_early(self) -> None:
        """Tell the upstream that no more of the request will come, while still reading. TLS has no way to."""
        if self.is_open and self.transport.can_write_eof():
            self.writer.flush()
            self.transport.write_eof()

    def hand_over(self, protocol: asyncio.Protocol) -> tuple[asyncio.Transport, bytes]:
        """Give the connection to another protocol. Return its transport, and what has come after the response."""
        self._close_spare_descriptor()
        self.writer.flush()
        self.transport.set_protocol(protocol)
        self.set_reading(True)
        return self.transport, self._parser.response.after_switch or b""

    def close(self) -> None:
        self.sender = None
        self.is_open = False
        self.writer.flush()
        self.transport.abort()
