"""The page that a new customer was going to, which is kept while their account awaits approval."""

from datetime import datetime, timedelta

from accounts.models import Account, Ticket
from core.security.secrets import hash_secret, new_secret

KEPT_FOR = timedelta(days=60)


def keep_wanted_page(account: Account, page: str, *, now: datetime) -> None:
    """Keep the page in a registration ticket, as before the email was confirmed. Nobody is given its secret."""
    Ticket.objects.create(
        purpose=Ticket.Purpose.REGISTRATION,
        secret_hash=hash_secret(new_secret("t")),
        account=account,
        details={"next_page": page},
        expires_at=now + KEPT_FOR,
    )


def wanted_page_of(account: Account, now: datetime) -> str:
    """Return the path that was kept for an account, or an empty string."""
    ticket = Ticket.objects.filter(purpose=Ticket.Purpose.REGISTRATION, account=account, expires_at__gt=now).first()
    return str(ticket.details["next_page"]) if ticket else ""
