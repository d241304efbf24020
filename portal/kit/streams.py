"""Reading a Redis stream that a job empties into SQL."""

from portal.kit.redis_handle import client

START = "0-0"


def position_of(entry_id: str) -> tuple[int, int]:
    milliseconds, sequence = entry_id.split("-")
    return int(milliseconds), int(sequence)


def trim_through(stream: str, entry_id: str) -> None:
    milliseconds, sequence = position_of(entry_id)
    client().xtrim(stream, minid=f"{milliseconds}-{sequence + 1}", approximate=False)


def last_entry_id(stream: str) -> str | None:
    """Where a sweep stops, so that it ends even while calls keep arriving."""
    newest = client().xrevrange(stream, count=1)
    return newest[0][0] if newest else None
