"""The writing side of a connection."""

import asyncio

from core.runtime.stages import Stages


class Writer:
    """Makes writing a stage of its own, so that the kernel's code and ours do not take turns for each call."""

    __slots__ = ("_stages", "_transport", "_unsent")

    def __init__(self, transport: asyncio.Transport, stages: Stages) -> None:
        self._transport = transport
        self._stages = stages
        self._unsent = b""

    def write(self, data: bytes) -> None:
        if self._stages.are_running:
            self._unsent += data
            self._stages.add(Writer.flush, self)
        else:
            self._transport.write(data)

    def flush(self) -> None:
        """Pass on what has been written. This must come before the transport is closed or handed over."""
        if data := self._unsent:
            self._unsent = b""
            self._transport.write(data)
