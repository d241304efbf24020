"""Making one sample customer: its account, people, subscription, card, key and calls."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from accounts.customers.actions import create_account
from accounts.models import Account, User
from accounts.roles import Role
from accounts.terms.actions import accept_terms
from accounts.users.actions import create_user
from accounts.viewers import Actor
from billing.models import Invoice
from billing.profiles.actions import ProfileUpdate, change_profile
from billing.subscriptions.actions import subscribe
from licensing.keys.actions import create_key
from licensing.models import Key, Plan, Subscription
from portal.demo import cards
from portal.demo.back_office import AT_HOME
from portal.demo.history import QUOTES, History, Use
from portal.demo.past import Past

DEMO = Actor("system", "Demo")
STAFF_EMAIL = "staff@example.com"
LAB_EMAIL = "lab@example.com"
PREPAID_EMAIL = "prepaid@example.com"
CUSTOMER_EMAIL = "customer@example.com"


class Customers:
    """Adds customers to the seller in scope, as if they had come some days before `now`.

    Add them in the order of their coming. The past is billed in between, so invoices are numbered in order of date.
    """

    def __init__(self, password_hash: str, now: datetime) -> None:
        self._password_hash = password_hash
        self.now = now
        self.history = History(now)
        self.past = Past(self.history, now)

    def add_user(self, account: Account | None, email: str, role: Role = Role.OWNER) -> User:
        name = f"Sample {role.label.lower()}" if account else "Sample staff member"
        return create_user(account=account, email=email, name=name, role=role, password_hash=self._password_hash)

    def add_subscription(
        self,
        name: str,
        plan: str,
        *,
        days: int,
        email: str = "",
        language: str = "",
        profile: ProfileUpdate = AT_HOME,
        card: str = "",
        **terms: Any,
    ) -> Subscription:
        """Open an account and subscribe it. With a `card`, it pays its first invoice by that, or only saves it."""
        began = self.now - timedelta(days=days)
        self.past.bill(began, by=DEMO)
        address = email or f"{name.lower().removesuffix(' (sample)').replace(' ', '-')}@example.com"
        account = create_account(name=name, email=address, language=language, by=DEMO, now=began)
        self.add_user(account, address)
        change_profile(account, **profile, by=DEMO)
        if version := account.seller.terms_version:
            accept_terms(account, version, accepted_by=address, by=DEMO, now=began)
        subscription = subscribe(account, Plan.objects.get(slug=plan), **terms, by=DEMO, now=began)
        if card:
            cards.check_out(account, account.invoices.filter(status=Invoice.Status.OPEN).first(), card, began)
        return subscription

    def add(
        self, name: str, plan: str, *, days: int, daily_calls: int, uses: Sequence[Use] = QUOTES, **terms: Any
    ) -> Key:
        subscription = self.add_subscription(name, plan, days=days, **terms)
        key, _ = create_key(
            subscription, name="Production", roles=subscription.plan.roles, by=DEMO, now=subscription.starts_at
        )
        self.past.backdate_audit_trail(subscription.starts_at)
        if daily_calls:
            self.history.add_calls(key, daily_calls, uses)
        return key
