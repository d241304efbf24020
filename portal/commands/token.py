from django.utils import timezone

from accounts.models import Seller, Token
from accounts.tenancy import seller_scope
from accounts.tokens.actions import create_token
from accounts.viewers import COMMAND_LINE
from portal.commands.database import as_operator
from portal.environment import Stop


def token(seller: str | None) -> None:
    with as_operator() as operator:
        owner = Seller.objects.filter(slug=seller.lower()).first() if seller is not None else operator
        if owner is None:
            raise Stop(f"There is no seller '{seller}'.")
        scopes = [scope for scope in Token.Scope.values if owner.is_operator or scope not in Token.OPERATORS_ONLY]
        with seller_scope(owner.id):
            print(create_token(name="From the command line", scopes=scopes, by=COMMAND_LINE, now=timezone.now())[1])
