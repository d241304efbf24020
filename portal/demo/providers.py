"""The sample shop's sign-in provider, which is the demo's stand-in."""

from accounts.models import Seller, SignInIdentity, SignInProvider, User
from accounts.providers.actions import create_provider
from accounts.providers.identities import add_identity
from accounts.providers.protocol import Person
from accounts.viewers import Actor
from portal.demo.stand_ins import CLIENT_ID, PEOPLE, SIGN_IN_PATH


def add_provider(operator: Seller, upstream_url: str, *, by: Actor) -> None:
    """Add the provider, and connect the users whom it knows."""
    issuer = upstream_url + SIGN_IN_PATH
    provider = create_provider(
        operator, type="oidc", name="Sample ID", issuer=issuer, client_id=CLIENT_ID, client_secret="sample", by=by
    )
    for user in User.objects.filter(email__in=PEOPLE):
        add_identity(user, provider, Person(issuer, user.email, user.name, user.email, is_verified=True))


def has_provider() -> bool:
    return SignInProvider.objects.filter(client_id=CLIENT_ID).exists()


def move_provider(upstream_url: str) -> None:
    """Follow the stand-in to this start's port. No action does that, because a real issuer never moves."""
    SignInProvider.objects.filter(client_id=CLIENT_ID).update(issuer=upstream_url + SIGN_IN_PATH)
    SignInIdentity.objects.filter(provider__client_id=CLIENT_ID).update(issuer=upstream_url + SIGN_IN_PATH)
