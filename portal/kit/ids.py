"""Opaque ids: a prefix that names the kind, then randomness that tells nothing about order or count."""

import secrets
from dataclasses import dataclass

from django.utils.deconstruct import deconstructible

ID_LENGTH = 32


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"


@deconstructible
@dataclass
class NewId:
    """A field default that migrations can write down."""

    prefix: str

    def __call__(self) -> str:
        return new_id(self.prefix)
