import os
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle, islice
from threading import Barrier

import pytest
from django.db import connections

# Eight processes stay below 32768, where Linux's ports for outgoing connections begin.
PORTS_PER_PROCESS = 2000
_first_port = 12_000 + PORTS_PER_PROCESS * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 8)
# From a place of its own, in case another run of the tests is under way.
_ports = cycle(_first_port + (os.getpid() * 97 + number) % PORTS_PER_PROCESS for number in range(PORTS_PER_PROCESS))


def eventually(condition, seconds=60):
    """The limit only ends a test that would hang. Nothing here measures speed."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "Gave up waiting."
        time.sleep(0.02)
    return result


def at_once(*tasks):
    """Run each task on a thread of its own, all released together."""
    start = Barrier(len(tasks))

    def run(task):
        start.wait()
        try:
            return task()
        finally:
            connections.close_all()

    with ThreadPoolExecutor(len(tasks)) as pool:
        return list(pool.map(run, tasks))


def free_port():
    """A port that the system gives to no outgoing connection meanwhile, and that no other test process takes."""
    for port in islice(_ports, PORTS_PER_PROCESS):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("No port is free.")


def program(*names):
    """A missing system program skips the test for a user, and fails it in CI."""
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    reason = f"{names[0]} is not installed."
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
