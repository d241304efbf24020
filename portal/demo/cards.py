"""The sample customers' card payments. They go through the real actions and Stripe's SDK, to the demo's stand-in."""

from contextlib import closing
from datetime import datetime
from http.client import HTTPConnection
from urllib.parse import urlsplit

from accounts.models import Account, Seller
from accounts.viewers import Actor
from billing.cards import attempts
from billing.cards.actions import set_stripe_keys, start_checkout
from billing.models import CardAttempt, Invoice


def connect(operator: Seller, *, by: Actor) -> None:
    set_stripe_keys(operator, secret_key="sk_test_sample", webhook_secret="whsec_sample", by=by)


def check_out(account: Account, invoice: Invoice | None, card: str, now: datetime) -> None:
    """Do what a customer does to pay an invoice by card or, with none, to save the card."""
    page = urlsplit(start_checkout(account, invoice, now=now))
    with closing(HTTPConnection(page.netloc, timeout=30)) as browser:
        browser.request("POST", page.path, f"choice={card}", {"Content-Type": "application/x-www-form-urlencoded"})
        browser.getresponse().read()
    attempts.advance(CardAttempt.objects.get(account=account, state=CardAttempt.State.STARTED), now)


def forget_checkout_pages() -> None:
    """Make customers begin their unfinished checkouts again, since those pages are at an earlier start's port."""
    CardAttempt.objects.filter(kind=CardAttempt.Kind.CHECKOUT, state=CardAttempt.State.STARTED).update(details={})
