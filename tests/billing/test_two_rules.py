"""Whatever the sequence of actions: no service for less than the price list asks, and nothing paid for twice."""

import itertools
import random
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from django.utils import timezone
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from accounts.customers.actions import set_suspended
from accounts.tenancy import seller_scope
from accounts.viewers import COMMAND_LINE
from billing.coupons.actions import create_coupon
from billing.ledger import corrections
from billing.ledger.balances import balances
from billing.models import Invoice, Payment
from billing.payments.actions import record_payment, record_refund
from billing.periods.sweep import bring_up_to_date, catch_up
from billing.subscriptions.actions import Edit, edit_subscription
from billing.subscriptions.first_invoices import follow_first_invoices
from billing.subscriptions.plan_changes import choose_plan
from billing.usage.reports import report_usage
from core.refusals import Refusal
from licensing.models import Plan, Subscription
from licensing.standing import CALLABLE
from tests.billing.helpers import at
from tests.billing.price_list import Offer, Period, Stretch, months_after

PLANS = 4
DAY = 86400
_numbers = itertools.count()
plan_numbers = st.integers(0, PLANS - 1)
TERMS = {
    "months": [1, 1, 1, 3, 12],
    "fee": [100, 0, 100, 101, 300, 3000],
    "minimum": [0, 0, 0, 200],
    "included": [30, 0, 10, 60],
    "model": [None, "per_unit", "package", "graduated", "volume"],
    "units": [(20, 5), (5, 20), (1, 1)],
}
terms = st.fixed_dictionaries({name: st.sampled_from(values) for name, values in TERMS.items()})


def now():
    return timezone.now()


def acting():
    return {"by": COMMAND_LINE, "now": now()}


def offer_from(drawn):
    """Scale a month's figures to the period's length."""
    months = drawn["months"] if drawn["fee"] or drawn["minimum"] or drawn["model"] else 1
    scaled = {"months": months, "fee": drawn["fee"] * months, "minimum": drawn["minimum"] * months}
    return Offer(slug=f"plan-{next(_numbers)}", **drawn | scaled)


class Customer(RuleBasedStateMachine):
    """One customer and its seller's staff. The model beside them keeps its own calendar, and predicts the plan."""

    def __init__(self, shop, clock):
        super().__init__()
        self.shop = shop
        self.clock = clock
        self.periods = []
        self.scheduled = self.pending = None
        self.is_cancelled = self.has_ended = False

    @initialize(drawn=st.lists(terms, min_size=PLANS, max_size=PLANS), day=st.sampled_from([15, 31]), tax=st.booleans())
    def subscribe(self, drawn, day, tax):
        self.clock.move_to(at(1, day))
        self.offers = [offer_from(one) for one in drawn]
        plans = {one.slug: {"name": one.slug, "services": ["echo"], **one.catalog()} for one in self.offers}
        self.shop.post("catalog", plans=plans)
        self.shop.patch("seller/billing", tax_percent="7.7" if tax else 0)
        self.offer = self.offers[0]
        self.customer = self.shop.customer(self.offer.slug)
        self.restart()

    # What the model can see of the product.

    @property
    def subscription(self):
        return Subscription.objects.get(pk=self.customer.subscription)

    @property
    def documents(self):
        return Invoice.objects.filter(subscription_id=self.customer.subscription).order_by("created_at", "number")

    def has_access(self):
        subscription = self.subscription
        return subscription.dates.standing(now()) in CALLABLE and not subscription.account.is_suspended

    # The model's calendar.

    def restart(self, *, is_prepaid=False):
        if self.periods:
            self.periods[-1].cut_at = now()
        self.anchor = now()
        self.months_passed = 0
        self.open_period(is_prepaid=is_prepaid)

    def open_period(self, *, is_prepaid=False):
        self.months_passed += self.offer.months
        self.periods.append(Period(now(), months_after(self.anchor, self.months_passed)))
        if is_prepaid or self.has_access() or not self.offer.commitment:
            self.periods[-1].stretches.append(Stretch(self.offer, now()))

    def change_to(self, offer, *, is_by_staff=False, is_prepaid=False):
        restarts = offer.months != self.offer.months or is_prepaid
        self.offer = offer
        self.scheduled = None if self.scheduled == offer else self.scheduled
        self.pending = None
        if restarts:
            self.restart(is_prepaid=is_prepaid)
        elif self.periods[-1].stretches:
            self.periods[-1].stretches.append(Stretch(offer, now(), is_by_staff))

    def observe(self):
        """Take in what money has done: started or ended a pending change, or brought access back."""
        follow_first_invoices(now())
        if self.pending and self.first_invoice:
            self.first_invoice.refresh_from_db()
            if self.first_invoice.credited == self.first_invoice.total > 0 or now() >= self.first_invoice.due_at:
                self.pending = None
            elif self.first_invoice.total and not self.first_invoice.due:
                self.change_to(self.pending, is_prepaid=True)
        if not self.has_ended and not self.periods[-1].stretches and self.has_access():
            self.periods[-1].stretches.append(Stretch(self.offer, now()))

    def pass_time(self, until):
        while not self.has_ended and self.periods[-1].due_end <= until:
            self.clock.move_to(self.periods[-1].due_end)
            self.has_ended = self.is_cancelled
            if not self.has_ended:
                self.offer = self.scheduled or self.offer
                self.scheduled = None
                self.open_period()
            bring_up_to_date(self.subscription, now())
            self.observe()
        self.clock.move_to(until)
        self.observe()

    def attempt(self, action, *arguments, **options):
        """Say whether the action was taken. Time moves on first, as it does between any two requests."""
        self.pass_time(now() + timedelta(seconds=1))
        try:
            action(*arguments, **options, **acting())
        except Refusal:
            return False
        return True

    # What people do.

    @rule(seconds=st.sampled_from([120, DAY, 10 * DAY, 17 * DAY, 40 * DAY]))
    def wait(self, seconds):
        self.pass_time(now() + timedelta(seconds=seconds))

    @precondition(lambda self: not self.has_ended)
    @rule(seconds=st.sampled_from([-DAY, -120, 120]))
    def wait_for_the_boundary(self, seconds):
        self.pass_time(max(self.periods[-1].due_end + timedelta(seconds=seconds), now()))

    @rule(count=st.sampled_from([70, 5, 30]))
    def call(self, count):
        for _ in range(count):
            if self.customer.call().status_code != 200:
                return
            self.periods[-1].stretches[-1].calls += 1

    @rule(number=plan_numbers, calls=st.sampled_from([0, 70]))
    def choose(self, number, calls):
        self.call(calls)
        offer = self.offers[number]
        has_paid = any(one.status == "paid" and one.paid and one.total > one.credited for one in self.documents)
        if not self.attempt(choose_plan, self.subscription, Plan.objects.get(slug=offer.slug)):
            assert self.has_ended or not self.has_access() or self.subscription.dates.standing(now()) == "grace"
            return
        if offer == self.pending:
            return
        self.scheduled = self.pending = None
        if offer == self.offer:
            return
        self.is_cancelled = False
        if self.offer.is_free and not offer.is_free and not has_paid:
            self.pending = offer
            self.first_invoice = self.documents.filter(total__gte=0).last() if offer.fee else None
        elif offer.is_step_down_from(self.offer):
            self.scheduled = offer
        else:
            self.change_to(offer)
        self.observe()

    def time_a_change(self, number, is_late):
        """Use the whole allowance on both sides of a change, as someone would who wants to pay less."""
        self.pay(1)
        if is_late:
            self.wait_for_the_boundary(-DAY)
        self.choose(number, self.offer.included)
        self.pay(1)
        self.call(self.offer.included)

    @rule(number=plan_numbers)
    def staff_change_the_plan(self, number):
        offer = self.offers[number]
        if self.edit(plan=Plan.objects.get(slug=offer.slug)) and offer != self.offer:
            self.change_to(offer, is_by_staff=True)
        self.observe()

    def edit(self, **changes):
        return self.attempt(edit_subscription, self.subscription, Edit(**changes))

    @precondition(lambda self: self.pending)
    @rule()
    def approve(self):
        if self.edit(approved=True) and self.pending:
            self.change_to(self.pending, is_prepaid=self.first_invoice is not None)

    @rule(cancelled=st.booleans())
    def cancel(self, cancelled):
        if self.edit(cancel_at_period_end=cancelled) and not self.has_ended:
            self.is_cancelled = cancelled
            self.pending = None if cancelled else self.pending
            # A period in which nothing has been served yet is not bought by paying the debt afterwards.
            self.has_ended = cancelled and not self.periods[-1].stretches

    @rule(suspended=st.sampled_from([False, False, True]))
    def suspend(self, suspended):
        # The job runs every few seconds, so it sees one restoration before the next suspension.
        bring_up_to_date(self.subscription, now())
        self.attempt(set_suspended, self.subscription.account, suspended)
        self.observe()

    @rule(times=st.sampled_from([1, 1, 1, 2, Fraction(1, 2)]))
    def pay(self, times):
        for invoice in self.documents.filter(status="open"):
            self.attempt(record_payment, invoice, int(invoice.due * times))
            self.observe()

    @rule(which=st.integers(0, 9), part=st.sampled_from([1, 1, 3]))
    def credit_or_void(self, which, part):
        if invoices := list(self.documents.filter(total__gt=0).reverse()):
            invoice = invoices[which % len(invoices)]
            if part == 1 and not invoice.paid:
                self.attempt(corrections.void, invoice)
            elif not invoice.is_provisional:
                self.attempt(corrections.credit, invoice, invoice.total // part, reason="Goodwill")
            self.observe()

    @rule(which=st.integers(0, 9), forgive=st.booleans())
    def refund(self, which, forgive):
        bring_up_to_date(self.subscription, now())
        payments = Payment.objects.filter(invoice__in=self.documents.exclude(booked_at=None), amount__gt=0)
        if payments := list(payments.order_by("-created_at")):
            payment = payments[which % len(payments)]
            self.attempt(record_refund, payment, payment.amount - payment.refunded, forgive=forgive)
            self.observe()

    @rule(
        off=st.sampled_from([{"percent_off": 100}, {"percent_off": 50}, {"amount_off": 150, "currency": "USD"}]),
        duration=st.sampled_from(["once", "recurring"]),
    )
    def redeem_a_coupon(self, off, duration):
        figures = {name: value if name == "currency" else Decimal(value) for name, value in off.items()}
        coupon = create_coupon(code=f"OFF-{next(_numbers)}", duration=duration, **figures, by=COMMAND_LINE)
        self.edit(coupon=coupon.code)

    @rule(which=st.integers(0, 9), calls=st.sampled_from([1, 11, 40]))
    def report_late(self, which, calls):
        priced = [one for period in self.periods for one in period.stretches if one.offer.model and one.start < now()]
        if priced:
            stretch = priced[-1 - which % len(priced)]
            report = {"meter": "calls", "quantity": Decimal(calls), "at": stretch.start, "now": now()}
            report_usage(str(next(_numbers)), self.customer.subscription, **report)
            stretch.late_calls += calls

    # What must hold.

    @invariant()
    def the_plan_is_the_one_that_was_knowingly_chosen(self):
        subscription = self.subscription
        schedule = subscription.schedule
        if not self.has_ended:
            plans = (subscription.plan, schedule.next_plan, schedule.pending_plan)
            offers = (self.offer, self.scheduled, self.pending)
            assert [plan and plan.slug for plan in plans] == [offer and offer.slug for offer in offers]
            assert (subscription.cancels_at is not None) == self.is_cancelled
            assert subscription.period(now()).end == self.periods[-1].due_end

    @invariant()
    def credit_is_never_more_than_was_paid(self):
        paid = sum(invoice.paid for invoice in self.documents)
        # Each document's tax is rounded by itself.
        assert -balances(self.subscription.account).get("USD", 0) <= paid + self.documents.count()

    def teardown(self):
        if not self.periods:
            return
        self.cancel(True)
        self.pass_time(max(self.periods[-1].due_end, now()) + timedelta(days=20))
        catch_up(self.customer.subscription, self.customer.account, now())
        lines = [line for document in self.documents for line in document.lines]
        invoiced = Fraction(sum(line.net for line in lines), 100)
        withdrawn = [line for line in lines if line.description.startswith("Cancels") and ":" in line.description]
        granted = [line for line in lines if line.kind == "correction" and line not in withdrawn]
        gifts = Fraction(sum(max(line.discount, 0) for line in lines) - sum(line.amount for line in granted), 100)
        least, most = (sum(part) for part in zip(*(period.bounds() for period in self.periods), strict=True))
        rounding = Fraction(len(lines) + len(self.periods), 100)
        assert invoiced + gifts >= least - rounding, "served for less than the price list asks"
        assert invoiced <= most + rounding, "charged for more than was served"
        used = sum(one.calls + one.late_calls for period in self.periods for one in period.stretches)
        assert sum(Decimal(line.quantity or 0) for line in lines) <= used


def check(shop, clock, *, number, examples, steps):
    limits = settings(
        max_examples=examples,
        stateful_step_count=steps,
        derandomize=False,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    with seller_scope(shop.seller.id):
        run_state_machine_as_test(seed(number)(lambda: Customer(shop, clock)), settings=limits)


@pytest.mark.thorough
def test_the_two_rules_hold(shop, clock):
    check(shop, clock, number=0, examples=15, steps=25)


@pytest.mark.parametrize("numbers", [range(20), pytest.param(range(20, 80), marks=pytest.mark.thorough)])
def test_the_two_rules_hold_for_a_customer_who_times_a_change(shop, clock, numbers):
    """The model's bounds add up over a history, so a short one with no gifts leaves a loophole least room to hide."""
    for number in numbers:
        draw = random.Random(number)
        plans = [{name: draw.choice(values) for name, values in TERMS.items()} for _ in range(PLANS)]
        plans.sort(key=lambda plan: (plan["fee"] == 0, plan["months"], plan["fee"], plan["included"]))
        with seller_scope(shop.seller.id):
            customer = Customer(shop, clock)
            customer.subscribe(drawn=plans, day=15, tax=False)
            customer.time_a_change(draw.randrange(1, PLANS), is_late=draw.random() < 0.5)
            customer.teardown()


@pytest.mark.thorough
@pytest.mark.parametrize("number", [1, 2])
def test_the_two_rules_hold_over_long_histories(shop, clock, number):
    check(shop, clock, number=number, examples=40, steps=50)
