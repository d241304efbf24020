"""aiohttp, with everything turned off that would change a message on its way."""

from typing import Any

import aiohttp
from aiohttp import http_writer

MAX_HEADER_BYTES = 64 * 1024
# Shorter than any common server's idle limit, so that a POST, which is never retried, rarely meets a dead connection.
IDLE_SECONDS = 1.5

_serialize_as_utf8 = http_writer._serialize_headers


def _serialize_as_latin1(status_line: str, headers: Any) -> bytes:
    head = _serialize_as_utf8(status_line, headers)
    if head.isascii():
        return head
    try:
        return head.decode().encode("latin-1")
    except UnicodeError:
        return head


# aiohttp writes headers as UTF-8 and has no setting for it, so a byte above 127 could not arrive as it was sent.
http_writer._serialize_headers = _serialize_as_latin1


def open_client() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=IDLE_SECONDS),
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
        skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
        # gateway.proxy.watchdog keeps the time.
        timeout=aiohttp.ClientTimeout(total=None),
        max_line_size=MAX_HEADER_BYTES,
        max_field_size=MAX_HEADER_BYTES,
        max_headers=256,
    )
