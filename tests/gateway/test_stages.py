"""The stages through which calls go together, and the writes that wait for theirs."""

import asyncio

import uvloop

from core.runtime.stages import Stages
from tests.support.shop import answer_on


def test_each_stage_runs_for_all_calls_before_the_next_and_one_that_fails_holds_up_no_other(caplog):
    seen = []

    async def run():
        stages = Stages()

        def first(number):
            seen.append(f"first {1 / number:g}")
            stages.add(second, number)

        def second(number):
            seen.append(f"second {number}")

        for number in (1, 0, 2):
            stages.add(first, number)
        await asyncio.sleep(0)

    uvloop.run(run())
    assert seen == ["first 1", "first 0.5", "second 1", "second 2"]
    assert "ZeroDivisionError" in caplog.text


def test_a_response_that_ends_its_connection_is_written_before_the_connection_is_closed(customer):
    for _ in range(3):
        with customer.open("GET /x", "Connection: close") as connection:
            assert answer_on(connection).read() == b"fine"
            assert connection.recv(1) == b""
