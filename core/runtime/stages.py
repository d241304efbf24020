"""Takes the calls that wait at the same moment through their path together, one stage at a time.

A processor's caches and branch predictor hold one stage better than the whole path. On an AMD EPYC, the same functions
took 35 µs for a call when run one call after another, and 18 µs when each was run for 32 calls in a row. The gain ends
for a stage of more than about 10 µs.
"""

import asyncio
import contextvars
import logging
from collections.abc import Callable
from typing import Any, TypeVarTuple

logger = logging.getLogger(__name__)

Arguments = TypeVarTuple("Arguments")


class Stages:
    """A stage is a function. No socket is read between two stages, and a lone call waits for no other."""

    def __init__(self) -> None:
        self.are_running = False
        self._loop = asyncio.get_running_loop()
        # Not that of the call that happens to come first, whose id would then be in the others' log lines.
        self._context = contextvars.copy_context()
        self._waiting: dict[Callable[..., object], list[tuple[Any, ...]]] = {}

    def add(self, stage: Callable[[*Arguments], object], *arguments: *Arguments) -> None:
        """Run a stage soon. Pass `Class.method` and the object, since each bound method would be a stage of its own."""
        waiting = self._waiting
        if stage in waiting:
            waiting[stage].append(arguments)
            return
        if not (waiting or self.are_running):
            self._loop.call_soon(self.run, context=self._context)
        waiting[stage] = [arguments]

    def run(self) -> None:
        """Run the stages that wait, and those that they add. Only a callback of the event loop may call this."""
        waiting = self._waiting
        self.are_running = True
        try:
            while waiting:
                stage = next(iter(waiting))
                for arguments in waiting.pop(stage):
                    try:
                        stage(*arguments)
                    except Exception:
                        logger.exception("A stage failed for one call. The others go on.")
        finally:
            self.are_running = False
