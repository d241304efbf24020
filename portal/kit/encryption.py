"""Secrets that we must read back, encrypted under a key derived from SECRET_KEY."""

import base64

from cryptography.fernet import Fernet, InvalidToken
from django.conf import settings
from django.utils.crypto import salted_hmac


class Undecryptable(Exception):
    """SECRET_KEY is not the one that the value was stored under."""


def _cipher() -> Fernet:
    key = salted_hmac("tollhouse.encryption", "", secret=settings.SECRET_KEY, algorithm="sha256").digest()
    return Fernet(base64.urlsafe_b64encode(key))


def encrypt(text: str) -> str:
    return _cipher().encrypt(text.encode()).decode() if text else ""


def decrypt(stored: str) -> str:
    try:
        return _cipher().decrypt(stored).decode() if stored else ""
    except InvalidToken:
        raise Undecryptable("A stored secret was encrypted under another SECRET_KEY.") from None
