"""A call, as admission sees it, whichever way it came in."""

import base64
from dataclasses import dataclass, field
from datetime import datetime

from portal.kit.addresses import Address


@dataclass(frozen=True, slots=True)
class Credential:
    secret: str = field(repr=False)
    # Basic names the key as well, and the two must belong together.
    key_id: str | None = None


UNREADABLE = Credential("")


def read_credential(authorization: str, api_key: str) -> Credential | None:
    """X-API-Key wins, since a client that sends it may use Authorization for something else."""
    if api_key:
        return Credential(api_key)
    scheme, _, value = authorization.strip().partition(" ")
    match scheme.lower():
        case "":
            return None
        case "bearer":
            return Credential(value.strip())
        case "basic":
            try:
                key_id, _, secret = base64.b64decode(value.strip(), validate=True).decode().partition(":")
            except ValueError:
                return UNREADABLE
            return Credential(secret, key_id)
    return UNREADABLE


@dataclass(slots=True)
class Call:
    id: str
    now: datetime
    method: str
    host: str
    address: Address | None
    credential: Credential | None
    service: str = ""
    version: str = ""
    # As it came over the wire, from the slash after the version.
    path: str = ""
    declared_length: int = 0
    is_websocket: bool = False
