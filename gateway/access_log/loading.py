"""Loads lines into the log database in bulk. This runs for every call, so it builds no model and no datetime."""

import os
from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import chain
from typing import Any

from django.db import IntegrityError, connections, transaction

from accounts.models import Seller
from core.values.quantities import MILLION
from gateway.access_log import partitions
from gateway.access_log.router import LOG
from gateway.access_log.traffic import add_traffic
from gateway.models import AccessEntry
from gateway.proxy.log_stream import LogLine

# The values of a LogLine, in its order.
Row = list[Any]

TABLE = AccessEntry._meta.db_table
COLUMNS = ", ".join(["request_id", "at", *LogLine._fields[2:-1], "count"])
REQUEST_ID, AT, SELLER_ID, VERDICT, STATUS, DURATION, CALLS = map(
    LogLine._fields.index, ("request_id", "at_us", "seller_id", "verdict", "status", "duration_ms", "calls")
)
# Said once, so that psycopg need not look at each value.
COPIED_TYPES = ["text"] * STATUS + ["int4"] * (len(LogLine._fields) - STATUS)
DAY_LENGTH = len("2030-01-31")
# A statement of this size takes about 0.3 ms, which is how long a Redis on the same core then waits for it.
ROWS_PER_STATEMENT = 25
# The pages that a batch changes fit in this. With SQLite's own 2 MB, inserting took half as long again.
CACHE_KIB = 16_000


def load_lines(rows: list[Row]) -> None:
    """Store the lines and add them to the daily totals. A line that is already stored is skipped."""
    is_postgresql = partitions.is_partitioned()
    _complete(rows, zone="+00" if is_postgresql else "")
    if is_postgresql:
        partitions.create_partitions(map(date.fromisoformat, {row[AT][:DAY_LENGTH] for row in rows}))
    with suppress(IntegrityError), transaction.atomic(LOG):
        (_copy if is_postgresql else _insert)(rows)
        _add_to_totals(rows)
        return
    # A line comes twice only after a crash or a race, and then its batch takes the slower way.
    with transaction.atomic(LOG):
        _add_to_totals(_insert_new(rows))


def _complete(rows: list[Row], zone: str) -> None:
    """Write each row's time as Django would, and give it a seller."""
    # A call refused before any grant was loaded has no seller yet.
    operator_id = "" if all(row[SELLER_ID] for row in rows) else Seller.operator().id
    for row in rows:
        second, fraction = divmod(row[AT], MILLION)
        row[AT] = f"{_format_second(second)}.{fraction:06}{zone}" if fraction else _format_second(second) + zone
        row[SELLER_ID] = row[SELLER_ID] or operator_id


@lru_cache(maxsize=1024)
def _format_second(second: int) -> str:
    return f"{datetime.fromtimestamp(second, UTC):%Y-%m-%d %H:%M:%S}"


def _copy(rows: list[Row]) -> None:
    connection = connections[LOG]
    statement = f"COPY {TABLE} ({COLUMNS}) FROM STDIN"
    with connection.cursor() as cursor, connection.wrap_database_errors, cursor.copy(statement) as copy:
        copy.set_types(COPIED_TYPES)
        for row in rows:
            copy.write_row(row)


def _insert(rows: list[Row]) -> None:
    """Insert into SQLite, past Django's cursor, which would search each statement for its placeholders."""
    connection = connections[LOG]
    with connection.wrap_database_errors:
        connection.connection.execute(f"PRAGMA cache_size = -{CACHE_KIB}")
        for start in range(0, len(rows), ROWS_PER_STATEMENT):
            some = rows[start : start + ROWS_PER_STATEMENT]
            # OR FAIL spares SQLite a journal for each statement. The transaction is rolled back anyway.
            statement = f"INSERT OR FAIL INTO {TABLE} ({COLUMNS}) VALUES {_placeholders('?', len(some))}"
            connection.connection.execute(statement, list(chain.from_iterable(some)))
            # Whatever our priority, Linux would let us run to its next tick, and every call waits for Redis.
            os.sched_yield()


def _insert_new(rows: list[Row]) -> list[Row]:
    """Insert the rows that are not stored yet, and return those."""
    by_request_id = {row[REQUEST_ID]: row for row in rows}
    inserted = []
    with connections[LOG].cursor() as cursor:
        for start in range(0, len(rows), ROWS_PER_STATEMENT):
            some = rows[start : start + ROWS_PER_STATEMENT]
            values = _placeholders("%s", len(some))
            cursor.execute(
                f"INSERT INTO {TABLE} ({COLUMNS}) VALUES {values} ON CONFLICT DO NOTHING RETURNING request_id",
                list(chain.from_iterable(some)),
            )
            inserted += [by_request_id[request_id] for (request_id,) in cursor.fetchall()]
    return inserted


def _placeholders(mark: str, rows: int) -> str:
    return ",".join([f"({','.join([mark] * len(LogLine._fields))})"] * rows)


def _add_to_totals(rows: list[Row]) -> None:
    alike = Counter(
        (row[SELLER_ID], row[AT][:DAY_LENGTH], row[VERDICT], row[STATUS], row[DURATION], row[CALLS]) for row in rows
    )
    add_traffic((*kind[:-1], kind[-1] * repeats) for kind, repeats in alike.items())
