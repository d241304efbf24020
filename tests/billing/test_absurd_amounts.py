"""One mistaken figure must not stop a subscription's billing, or the journal."""

from accounts.models import User
from accounts.tenancy import seller_scope
from billing.models import HourlyUsage, PeriodUsage
from tests.billing.helpers import at, never_overdue, price, report, totals
from tests.support.mail import body_of
from tests.support.pages import member

ABSURD = "999999999999999"


def test_usage_too_costly_for_an_invoice_is_left_off_and_staff_are_told_once(clock, shop, mailbox):
    member(shop)
    never_overdue(shop)
    shop.plan("basic", price=price(10, unit="1000"))
    customer = shop.customer()
    assert report(shop, customer, "mistake", ABSURD).ok
    clock.move_to(at(2))
    assert totals(customer) == ["10.00", "10.00"]
    with seller_scope(shop.seller.id):
        owner = User.objects.get()
    (mail,) = mailbox.to(owner.email)
    assert "999,999,999,999,999" in body_of(mail)
    assert report(shop, customer, "what was really used", "2").ok
    clock.move_to(at(3))
    assert totals(customer) == ["10.00", "10.00", "2010.00"]
    (entry,) = shop.list("audit-log?action=usage.not_billed")
    assert entry["target_id"] == customer.subscription


def test_a_fee_too_large_for_an_invoice_is_refused(shop):
    answer = shop.api("PATCH", "plans/basic", {"price": price(ABSURD)})
    assert answer.status_code == 400
    assert "too large" in answer.text


def test_totals_stop_short_of_overflowing_and_the_journal_goes_on(clock, shop, customer, upstream):
    other = shop.customer()
    upstream.answers(200, "Tollhouse-Usage: " + ",".join([f"t={ABSURD}"] * 1000))
    for count in (10, 1):
        assert customer.statuses(count) == [200] * count
        customer.usage()
    upstream.answers(200)
    other.call()
    assert other.usage() == {"calls": "1"}
    with seller_scope(shop.seller.id):
        assert [model.objects.get(meter="t").whole for model in (HourlyUsage, PeriodUsage)] == [10**15, 10**18]
