"""Sample subscriptions that are in the middle of something when a release's data set is recorded.

They belong to a reseller of their own, and each is named after what it has been through.
"""

from datetime import UTC, datetime

from billing.tasks import FOLLOW_FIRST_INVOICES
from tests.billing.helpers import at, price, report
from tests.support.pages import member
from tests.support.shop import close_periods
from tests.wallets.helpers import buy, prepaid

RECORDED_AT = at(1)
# By then, every monthly period that was open has been billed.
A_MONTH_LATER = at(2, 20)
VOLUME = {"model": "volume", "tiers": [{"up_to": 1000, "unit": 1}, {"unit": "0.5"}]}
PLANS = {
    "free": {"quota": {"calls": 1000}},
    "small": {"price": price(10, unit="0.01", free=1000)},
    "monthly": {"price": price(100, unit="0.01", free=100_000)},
    "large": {"price": price(3000, unit="0.01", free=1_000_000), "quota": {"calls": 2_000_000}},
    "yearly": {"price": price(1000, unit="0.01", free=1_200_000, every="year")},
    "committed": {"price": price(unit="0.01", minimum=12_000, every="year")},
    "metered": {"price": price(unit="0.01")},
    "volume": {"price": {"currency": "USD", "usage": {"calls": VOLUME}}},
    "tryout": {"price": price(10), "trial": "30d"},
    "prepaid": {"price": prepaid(fee=20, included=5)},
    "rising": {"price": price(50)},
}


def in_2029(month, day):
    return datetime(2029, month, day, 12, tzinfo=UTC)


def documents_of(seller, account):
    documents = [*seller.list(f"invoices?account={account}"), *seller.list(f"credit-notes?account={account}")]
    return sorted(documents, key=lambda document: (document["issued_at"], document["number"]))


def pass_a_month(seller, clock, cut_off_account):
    """Let the customer who was cut off pay, and bill every period that was open at the recording."""
    clock.move_to(at(1, 25))
    (overdue,) = documents_of(seller, cut_off_account)
    seller.post(f"invoices/{overdue['id']}/payments", amount=overdue["amount_due"])
    clock.move_to(A_MONTH_LATER)
    close_periods()
    FOLLOW_FIRST_INVOICES.run(wait=True)


class Samples:
    def __init__(self, shop, clock):
        self.shop = shop
        self.clock = clock
        self.customers = {}
        clock.move_to(in_2029(1, 1))
        self.seller = shop.reseller("billed")
        for slug, terms in PLANS.items():
            self.seller.plan(slug, **terms)

    def start(self, name, plan, moment, *, pays=True):
        self.clock.move_to(moment)
        customer = self.customers[name] = self.seller.customer(plan, name=f"Sample: {name}")
        for invoice in customer.invoices() if pays else ():
            customer.pay(invoice)
        return customer

    def choose(self, customer, plan):
        member(self.seller, customer.account).submit(f"/subscriptions/{customer.subscription}/plan", plan=plan)

    def use(self, customer, calls):
        assert report(self.shop, customer, f"{customer.account} {calls}", str(calls)).ok

    def take(self, name, plan, moment, **fields):
        self.clock.move_to(moment)
        account = self.seller.account(f"Sample: {name}")["id"]
        member(self.seller, account).submit(f"/plans/{plan}/subscribe", **fields)
        return account

    def record(self):
        """Return each sample's account by name, with the clock at `RECORDED_AT`."""
        yearly_returned = self.start("yearly, suspended across its renewal", "yearly", in_2029(1, 10))
        staff_shortened = self.start("staff changed its year to a month", "yearly", in_2029(7, 10))
        left_yearly = self.start("left its year for a month", "yearly", in_2029(7, 10))
        self.start("on a yearly minimum", "committed", in_2029(7, 10))
        self.use(staff_shortened, 600_000)
        self.use(left_yearly, 1_200_000)
        voided = self.start("volume invoice voided", "volume", in_2029(12, 1))
        self.use(voided, 1000)
        self.seller.post("coupons", code="ONLYONE", percent_off=50, max_redemptions=1)
        accounts = {"abandoned its first invoice": self.take("abandoned", "large", in_2029(12, 1), coupon="ONLYONE")}
        returned = self.start("paid after its cut-off", "monthly", in_2029(12, 10), pays=False)
        self.start("still cut off", "monthly", in_2029(12, 10), pays=False)
        upgraded = self.start("upgraded on its last day", "monthly", in_2029(12, 16))

        self.clock.move_to(at(1, 5))
        self.seller.post(f"invoices/{voided.invoices()[0]['id']}/void")
        self.seller.patch(f"accounts/{yearly_returned.account}", suspended=True)
        self.choose(self.start("went from free to paid", "free", at(1, 5)), "monthly")
        self.choose(self.start("goes from free to metered", "free", at(1, 5)), "metered")
        self.choose(self.start("has a downgrade scheduled", "monthly", at(1, 5)), "small")
        twice = self.start("holds two plans", "small", at(1, 5))
        member(self.seller, twice.account).submit("/plans/monthly/subscribe", how="second")
        twice.pay(self.seller.list(f"invoices?account={twice.account}&status=open")[0])
        cancelled = self.start("cancelled, then upgraded", "small", at(1, 5))
        cancelled.change(cancel_at_period_end=True)
        self.start("in its trial", "tryout", at(1, 5)).change(converts=True)
        payer = self.start("pays from a wallet", "prepaid", at(1, 5))
        buy(payer, "10")
        agreed = self.start("has an agreed price to come", "monthly", at(1, 5))
        assert self.seller.api("PUT", f"subscriptions/{agreed.subscription}/agreement", {"fee": "60"}).ok
        self.start("has a price rise to come", "rising", at(1, 5))
        self.seller.plan("rising", price=price(55))
        member(self.seller).submit("/plans/rising/move-subscribers")

        self.clock.move_to(at(1, 11))
        close_periods()
        returned.pay()
        self.seller.patch(f"accounts/{yearly_returned.account}", suspended=False)
        self.choose(cancelled, "monthly")
        self.choose(left_yearly, "monthly")
        staff_shortened.change(plan="monthly")
        accounts["has yet to pay its first invoice"] = self.take("undecided", "monthly", at(1, 14))

        self.clock.move_to(RECORDED_AT)
        self.choose(upgraded, "large")
        self.use(upgraded, 1_000_000)
        self.use(returned, 100_000)
        self.use(payer, 700)
        close_periods()
        return accounts | {name: customer.account for name, customer in self.customers.items()}
