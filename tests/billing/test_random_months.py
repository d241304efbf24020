"""Random months of business, checked against a tally that the test keeps for itself."""

import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest
from django.utils import timezone

from tests.billing.helpers import price, report
from tests.support.shop import close_periods

# Every call has a price, so none can hide on an invoice that is not issued.
PLANS = {
    "metered": price(unit="0.07"),
    "monthly": price("9.99", unit="0.03", minimum=12),
    "quarterly": price(50, unit="0.01", every="quarter"),
}
STEPS = 120


class Business:
    def __init__(self, shop, clock, seed):
        self.shop, self.clock, self.random = shop, clock, random.Random(seed)
        self.reseller = shop.reseller("acme", price=price(5, unit="0.02"))
        self.reseller.wholesale.pay(amount="100000")
        for seller in (shop, self.reseller):
            seller.patch("seller/billing", tax_percent="7.7")
            seller.post("coupons", code="SOME", percent_off="12.5", duration="recurring")
            for slug, terms in PLANS.items():
                seller.plan(slug, price=terms)
        self.customers, self.used, self.paid, self.reports = [], Counter(), Counter(), 0
        self.subscribe()

    def subscribe(self):
        seller, coupon = self.random.choice([self.shop, self.reseller]), self.random.choice([{}, {"coupon": "SOME"}])
        self.customers.append(seller.customer(self.random.choice(list(PLANS)), **coupon))
        self.customers[-1].since = timezone.now()

    def count(self, customer, quantity):
        self.used[customer.subscription] += quantity
        if customer.shop is self.reseller:
            self.used[self.reseller.wholesale.subscription] += quantity

    def call(self):
        customer = self.random.choice(self.customers)
        self.count(customer, customer.statuses(self.random.randint(1, 3)).count(200))

    def report_late(self):
        customer, self.reports = self.random.choice(self.customers), self.reports + 1
        moment = customer.since + (timezone.now() - customer.since) * self.random.random()
        for _ in range(self.random.randint(1, 2)):
            assert report(self.shop, customer, str(self.reports), "2.5", at=moment.isoformat()).status_code == 201
        self.count(customer, Decimal("2.5"))

    def _patch(self, **change):
        customer = self.random.choice(self.customers)
        assert customer.shop.api("PATCH", f"subscriptions/{customer.subscription}", change).status_code in (200, 409)

    def change_plan(self):
        self._patch(**{self.random.choice(["plan", "next_plan"]): self.random.choice(list(PLANS))})

    def cancel(self):
        self._patch(cancel_at_period_end=self.random.random() < 0.7)

    def move_end(self):
        self._patch(
            ends_at=self.random.choice(
                [None, (timezone.now() + timedelta(days=self.random.randint(0, 40))).isoformat()]
            )
        )

    def pay(self):
        customer = self.random.choice(self.customers)
        for invoice in customer.shop.list(f"invoices?account={customer.account}&status=open"):
            amount = self.random.choice([invoice["amount_due"], invoice["amount_due"], "1.11", "77"])
            payment = customer.pay(invoice, amount)
            self.paid[customer.account] += Decimal(amount)
            if self.random.random() < 0.2:
                customer.shop.post(
                    f"payments/{payment['id']}/refunds", amount=amount, forgive=self.random.random() < 0.5
                )
                self.paid[customer.account] -= Decimal(amount)

    def wait(self):
        self.clock.shift(timedelta(seconds=self.random.randint(1, 15 * 86400)))

    def run_jobs(self):
        for _ in range(self.random.randint(1, 2)):
            close_periods()


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in (2, 3))])
def test_each_unit_is_billed_once_per_link_and_every_balance_adds_up(clock, shop, seed):
    business = Business(shop, clock, seed)
    weights = {
        "subscribe": 1,
        "call": 8,
        "report_late": 2,
        "change_plan": 3,
        "cancel": 1,
        "move_end": 1,
        "pay": 5,
        "wait": 5,
        "run_jobs": 2,
    }
    for step in business.random.choices(list(weights), list(weights.values()), k=STEPS):
        getattr(business, step)()
    clock.shift(timedelta(days=100))
    close_periods()

    business.paid[business.reseller.wholesale.account] = 100000
    assert sum(business.used.values()) > 20
    for customer in (*business.customers, business.reseller.wholesale):
        invoices, notes = (
            customer.shop.list(f"{kind}?account={customer.account}&limit=500") for kind in ("invoices", "credit-notes")
        )
        lines = [line for document in invoices + notes for line in document["lines"]]
        assert sum(Decimal(line["quantity"] or 0) for line in lines) == business.used[customer.subscription]
        assert all(sum(map(Decimal, line["days"].values())) == Decimal(line["quantity"] or 0) for line in lines)
        owed = sum(Decimal(document["total"]) for document in invoices + notes) - business.paid[customer.account]
        assert Decimal(customer.balance() or 0) == owed
        assert sum(Decimal(invoice["amount_due"]) for invoice in invoices) == max(owed, 0)
    for seller in (shop, business.reseller):
        numbers = sorted(invoice["number"] for invoice in seller.list("invoices?limit=500"))
        assert numbers == [f"INV-{number:06}" for number in range(1, len(numbers) + 1)]
