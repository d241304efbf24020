"""What the sample shop's staff have done lately: one of each everyday chore."""

from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from accounts.invitations.actions import invite
from accounts.models import Account, Seller
from accounts.roles import Role
from accounts.tokens.actions import create_token
from accounts.viewers import Actor
from billing.agreements.actions import Agreement, set_agreement
from billing.cards.renewals import charge_cards
from billing.charges.actions import When, add_charge, give_credit
from billing.mailings.actions import Mailing, send_mailing
from billing.models import Payment
from billing.plans.actions import retire_plan
from billing.prices.actions import current_price, move_subscribers, set_price
from billing.refunds.actions import refund
from licensing.models import Plan, Subscription

NEWS = Mailing("Live prices are here", "Hello {customer},\n\nThis sample mailing went to everyone on Pro.", plan="pro")


class Chores:
    def __init__(self, *, by: Actor, now: datetime) -> None:
        self._by = by
        self._now = now

    def charge(self, account: Account, description: str, amount: int, when: When) -> None:
        add_charge(
            account,
            description=description,
            amount=Decimal(amount),
            currency="USD",
            when=when,
            by=self._by,
            now=self._now,
        )

    def make_up_for_an_outage(self, account: Account) -> None:
        """Refund a part of the account's latest card payment, and give it some credit."""
        payment = Payment.objects.filter(invoice__account=account).exclude(charge="").latest("created_at")
        refund(payment, 1000, forgive=True, by=self._by, now=self._now)
        charge_cards(self._now)
        give_credit(account, amount=Decimal(5), currency="USD", reason="For an outage", by=self._by, now=self._now)

    def agree_on_terms(self, subscription: Subscription) -> None:
        agreement = Agreement(fee=Decimal(45), rate="1000/second", until=self._now + timedelta(days=365))
        set_agreement(subscription, agreement, by=self._by, now=self._now)

    def tend_the_plans(self) -> None:
        """Raise a price with notice, retire a plan, and mail the customers of another."""
        plans = {plan.slug: plan for plan in Plan.objects.all()}
        price = current_price(plans["desktop"])
        assert price is not None
        raised = replace(price.terms, minimum=price.terms.minimum + 5)
        set_price(plans["desktop"], raised.to_json(), is_new_plan=False, by=self._by)
        not_before = self._now + timedelta(days=30)
        move_subscribers(plans["desktop"], not_before=not_before, notify=True, by=self._by, now=self._now)
        retire_plan(plans["classic"], plans["pro"], by=self._by, now=self._now)
        send_mailing(plans["pro"].seller, NEWS, by=self._by, now=self._now)

    def give_access(self, operator: Seller) -> None:
        """Invite a colleague, and make a management token, whose secret nobody keeps."""
        invite(operator, None, email="sample-colleague@example.com", role=Role.DEVELOPER, by=self._by, now=self._now)
        create_token(name="Sample accounting export", scopes=["read"], by=self._by, now=self._now)
