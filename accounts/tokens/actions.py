from collections.abc import Iterable
from datetime import datetime, timedelta

from django.db import transaction

from accounts.audit import trail
from accounts.models import Seller, Token
from accounts.tenancy import across_sellers
from accounts.viewers import Actor
from portal.kit.refusals import Invalid, Refusal
from portal.kit.secrets import hash_secret, new_secret

LAST_USE_PRECISION = timedelta(minutes=1)


def scopes_open_to(seller: Seller) -> list[str]:
    return [
        scope for scope in Token.Scope.values if seller.is_operator or scope in (Token.Scope.READ, Token.Scope.WRITE)
    ]


@transaction.atomic
def create_token(
    *, name: str, scopes: Iterable[str], expires_at: datetime | None = None, by: Actor, now: datetime
) -> tuple[Token, str]:
    if expires_at and expires_at <= now:
        raise Invalid(expires_at="Give a time in the future.")
    secret = new_secret("tht")
    token = Token.objects.create(
        name=name, scopes=sorted(set(scopes)), expires_at=expires_at, secret_hash=hash_secret(secret)
    )
    trail.record("token.created", token, by=by, scopes=token.scopes)
    return token, secret


@transaction.atomic
def revoke_token(token: Token, *, by: Actor) -> None:
    trail.record("token.revoked", token, by=by)
    token.delete()


def use_token(secret: str, *, now: datetime) -> Token:
    with across_sellers("the token is what picks the seller"):
        matching = Token.objects.filter(secret_hash=hash_secret(secret))
        token = matching.select_related("seller").first()
        if token is None or (token.expires_at and token.expires_at <= now):
            raise Refusal("credentials_invalid", "This management token is unknown, revoked or expired.")
        if token.last_used_at is None or now - token.last_used_at > LAST_USE_PRECISION:
            matching.update(last_used_at=now)
    return token
