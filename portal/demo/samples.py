"""The sample shop and its customers, made through the same actions as real ones."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from django.db.models import F

from accounts import support
from accounts.customers.actions import set_suspended
from accounts.invitations.actions import invite
from accounts.models import Seller, User
from accounts.roles import Role
from accounts.sellers.actions import change_seller, request_domain
from accounts.tenancy import seller_scope
from accounts.viewers import Actor
from accounts.webhooks.actions import create_webhook
from billing.charges.actions import When
from billing.coupons.actions import create_coupon
from billing.periods.schedules import lock_schedule
from billing.prices.actions import current_price
from billing.pricing.tariffs import Tariff, unit_prices
from billing.subscriptions.actions import Edit, edit_subscription
from billing.subscriptions.first_invoices import request_change
from billing.subscriptions.plan_changes import schedule_plan
from billing.usage.spending.history import terms_at
from billing.usage.spending.upkeep import current_wallets
from billing.wallets.actions import set_automatic_top_up, top_up
from gateway.admission.session_store import count_subscriber_seats
from gateway.proxy.log_stream import ALLOWED
from gateway.sessions.actions import open_for_login
from licensing.keys.actions import change_key, create_key, mark_keys_used, revoke_key
from licensing.models import Key, Plan, Subscription
from licensing.seats.actions import log_in
from licensing.subscriptions.budgets import set_budget
from portal.demo import back_office, cards, moving_in, providers, workflows
from portal.demo.back_office import IN_THE_EU, OVERSEAS
from portal.demo.chores import Chores
from portal.demo.customers import CUSTOMER_EMAIL, DEMO, LAB_EMAIL, PREPAID_EMAIL, STAFF_EMAIL, Customers
from portal.demo.guides import add_guides
from portal.demo.history import CHATS, DESKTOP, LAB
from portal.demo.resellers import add_reseller
from portal.demo.stand_ins import FAILING_CARD, GOOD_CARD

HISTORY_DAYS = 75
OVERDUE_AFTER_DAYS = 15


class Samples:
    def __init__(self, password_hash: str, now: datetime) -> None:
        self._now = now
        self._customers = Customers(password_hash, now)
        self._history = self._customers.history
        self._past = self._customers.past

    def fill(self, operator: Seller, upstream_url: str) -> None:
        add = self._customers.add
        staff_member = self._open_shop(operator)
        analytics = self._main_customer()
        providers.add_provider(operator, upstream_url, by=DEMO)
        self._past.backdate_audit_trail(analytics.starts_at)
        harbour = add_reseller("harbour", self._customers)
        ember = add_reseller("ember", self._customers)
        desk = self._desktop_customer()
        lab = self._lab_customer()
        bank = self._overdue_customer()
        hobbyist = add("Sample Hobbyist", "free", days=40, daily_calls=140, language="es")
        self._history.add_failures(hobbyist, "quota_exceeded", 8, hours_ago=0.5)
        student = add("Sample Student", "pro", days=34, daily_calls=200)
        self._history.add_failures(student, "subscription_expired", 4, hours_ago=7)
        workflows.add_instances(self._customers, guest=lab, days=30)
        agency = add("Sample Agency", "pro", days=25, daily_calls=300, trial=False)
        self._prepaid_customer()
        add("Sample Startup", "pro", days=10, daily_calls=600)
        self._suspended_customer()
        self._past.bill(self._now, by=DEMO)
        self._history.store()

        create_webhook(url=f"{upstream_url}/webhook", by=DEMO)
        self._waiting_changes(upgrading=hobbyist.subscription, downgrading=bank.subscription)
        edit_subscription(agency.subscription, Edit(cancel_at_period_end=True), by=DEMO, now=self._now)
        self._resellers_ask(for_support=harbour, for_domain=ember)
        moving_in.import_customer(operator, self._now)
        chores = Chores(by=Actor.of(staff_member), now=self._now)
        chores.charge(desk.subscription.account, "Training", 250, When.NOW)
        chores.charge(lab.subscription.account, "Help with the set-up", 40, When.NEXT_INVOICE)
        chores.make_up_for_an_outage(analytics.account)
        chores.agree_on_terms(Subscription.objects.get(account_id=harbour.account_id))
        chores.tend_the_plans()
        chores.give_access(operator)
        self._past.mark_mailed()

    def _open_shop(self, operator: Seller) -> User:
        """Set the operator's shop up, and return its staff member."""
        opened = self._now - timedelta(days=HISTORY_DAYS + 5)
        change_seller(
            operator,
            name="Quotes Inc. (sample)",
            tagline="Stock quotes in one call",
            contact_email="help@example.com",
            legal_details="A sample company. It does not exist.",
            by=DEMO,
        )
        back_office.set_up(operator, by=DEMO, now=opened)
        cards.connect(operator, by=DEMO)
        add_guides(operator, by=DEMO, now=opened)
        create_coupon(code="SAMPLE20", percent_off=Decimal(20), duration="once", by=DEMO)
        create_coupon(code="SAMPLEPRO", percent_off=Decimal(50), plans=Plan.objects.filter(slug="pro"), by=DEMO)
        self._past.backdate_audit_trail(opened)
        return self._customers.add_user(None, STAFF_EMAIL)

    def _main_customer(self) -> Subscription:
        """Make the customer that the greeting leads to: a team, several keys, and a few things that went wrong."""
        terms: dict[str, Any] = {"email": CUSTOMER_EMAIL, "trial": False, "coupon": "SAMPLE20", "card": GOOD_CARD}
        production = self._customers.add("Sample Analytics", "pro", days=HISTORY_DAYS, daily_calls=4200, **terms)
        subscription = production.subscription
        account = subscription.account
        began = subscription.starts_at
        self._customers.add_user(account, "sample-developer@example.com", Role.DEVELOPER)
        self._customers.add_user(account, "sample-accountant@example.com", Role.BILLING)
        staging, _ = create_key(subscription, name="Staging", rate="2/second", by=DEMO, now=began)
        laptop, _ = create_key(subscription, name="Lost laptop", by=DEMO, now=began)
        self._past.backdate_audit_trail(began)
        revoked_at = self._now - timedelta(days=20)
        mark_keys_used([laptop.id], revoked_at - timedelta(days=2))
        revoke_key(laptop, by=DEMO, now=revoked_at)
        self._past.backdate_audit_trail(revoked_at)
        invited_at = self._now - timedelta(hours=20)
        invite(account.seller, account, email="sample-intern@example.com", role=Role.READ_ONLY, by=DEMO, now=invited_at)
        self._past.backdate_audit_trail(invited_at)
        self._history.add_calls(staging, 500)
        self._history.add_failures(staging, "rate_limited", 14, hours_ago=2)
        self._history.add_failures(production, ALLOWED, 3, hours_ago=5, status=404)
        self._history.add_failures(production, "upstream_timeout", 1, hours_ago=9)
        return subscription

    def _desktop_customer(self) -> Key:
        terms: dict[str, Any] = {"profile": IN_THE_EU, "language": "de"}
        key = self._customers.add("Sample Trading Desk", "desktop", days=50, daily_calls=900, uses=DESKTOP, **terms)
        seat = "Sample workstation"
        login = log_in(key, seat=seat, address="", not_after=None, also_seated=count_subscriber_seats, now=self._now)
        open_for_login(login.row, shard=0, device="desktop")
        return key

    def _lab_customer(self) -> Key:
        terms: dict[str, Any] = {"email": LAB_EMAIL, "profile": OVERSEAS, "card": GOOD_CARD}
        key = self._customers.add("Sample AI Lab", "lab", days=50, daily_calls=400, uses=LAB, **terms)
        set_budget(key.subscription, {"amount": 100, "per": "month"}, by=DEMO)
        self._past.backdate_audit_trail(key.subscription.starts_at)
        return key

    def _prepaid_customer(self) -> None:
        key = self._customers.add("Sample Agent Builder", "payg", days=14, daily_calls=0, email=PREPAID_EMAIL)
        account = key.subscription.account
        began = key.subscription.starts_at
        (wallet,) = current_wallets(account, began)
        invoice = top_up(account, 2500, wallet.currency, by=DEMO, now=began).invoice
        cards.check_out(account, invoice, GOOD_CARD, began)
        set_automatic_top_up(wallet, threshold=500, amount=2500, ceiling=10000, by=DEMO)
        # The ledger goes by the clock, which would put the money after the calls that it paid for.
        wallet.entries.update(created_at=F("created_at") - (self._now - began))
        change_key(key, budget={"amount": 30, "per": "month"}, by=DEMO)
        self._past.backdate_audit_trail(began)
        terms = terms_at(key.subscription, self._now)
        assert terms is not None
        self._history.add_calls(key, 400, CHATS, Tariff(wallet.id, unit_prices(terms)))

    def _overdue_customer(self) -> Key:
        """Make a customer whose card has been declined since its first renewal, and whose grace has just begun."""
        renewed_at = self._now - timedelta(days=OVERDUE_AFTER_DAYS)
        days_before = (renewed_at.replace(day=1) - timedelta(days=1)).day
        days = OVERDUE_AFTER_DAYS + days_before
        return self._customers.add("Sample Bank", "pro", days=days, daily_calls=2500, trial=False, card=FAILING_CARD)

    def _suspended_customer(self) -> None:
        key = self._customers.add("Sample Scraper", "free", days=3, daily_calls=0)
        suspended_at = self._now - timedelta(hours=4)
        set_suspended(key.subscription.account, True, by=DEMO, now=suspended_at)
        self._past.backdate_audit_trail(suspended_at)
        self._history.add_failures(key, "account_suspended", 12, hours_ago=3)

    def _waiting_changes(self, *, upgrading: Subscription, downgrading: Subscription) -> None:
        pro = Plan.objects.get(slug="pro")
        price = current_price(pro)
        assert price is not None
        request_change(lock_schedule(upgrading), pro, price, by=DEMO, now=self._now)
        schedule_plan(lock_schedule(downgrading), Plan.objects.get(slug="free"), by=DEMO, now=self._now)

    def _resellers_ask(self, *, for_support: Seller, for_domain: Seller) -> None:
        with seller_scope(for_support.id):
            support.set_support_access(for_support, self._now + support.LONGEST, by=DEMO, now=self._now)
        with seller_scope(for_domain.id):
            request_domain(for_domain, f"api.{for_domain.slug}.example", by=DEMO)
