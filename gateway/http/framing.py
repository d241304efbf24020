"""What requests and responses have in common: header names, and how a body's end is marked."""

from collections.abc import Iterable
from http import HTTPStatus

LAST_CHUNK = b"0\r\n\r\n"
CHUNKED = "Transfer-Encoding: chunked\r\n"
PHRASES = {status.value: status.phrase for status in HTTPStatus}
STATUS_LINES = {status: f"HTTP/1.1 {status} {PHRASES.get(status, '')}\r\n" for status in range(100, 600)}
# A read of up to this much may wait for its stage. After a larger one, reading may have to pause at once.
SMALL_MESSAGE_BYTES = 16 * 1024
MAX_CACHED_NAMES = 2000
MAX_CACHED_NAME_BYTES = 64


class FramingError(Exception):
    """A message that llhttp accepts, but whose end another parser could place elsewhere."""


class HeadTooLargeError(FramingError):
    pass


class LowerCaseNames(dict[bytes, str]):
    """Header names as lower-case text, by the bytes that were sent. A look-up takes half the time of converting."""

    def __missing__(self, sent: bytes) -> str:
        name = sent.decode("latin-1").lower()
        if len(sent) <= MAX_CACHED_NAME_BYTES:
            if len(self) >= MAX_CACHED_NAMES:
                self.clear()
            self[sent] = name
        return name


NAMES = LowerCaseNames()


def check_chunked(transfer_encoding: str, version: str) -> None:
    """Raise FramingError unless the coding is chunked alone, and the version has it (RFC 9112, section 6.1)."""
    if transfer_encoding.strip(" \t").lower() != "chunked" or version != "1.1":
        raise FramingError


def as_chunk(data: bytes) -> bytes:
    return b"%x\r\n%b\r\n" % (len(data), data) if data else b""


def header_lines(headers: Iterable[tuple[str, str]]) -> str:
    lines = "\r\n".join(map(": ".join, headers))
    return lines + "\r\n" if lines else ""
