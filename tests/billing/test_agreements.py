"""Prices that depart from the price list: agreed ones, announced rises, retired plans and private ones."""

import pytest

from tests.billing.helpers import (
    at,
    choose,
    never_overdue,
    owner,
    page,
    paid_up,
    pay_all,
    plan_of,
    price,
    report,
    totals,
)
from tests.support.mail import body_of
from tests.support.pages import member
from tests.support.shop import run_jobs


@pytest.fixture(autouse=True)
def priced(clock, shop):
    never_overdue(shop)
    shop.plan("basic", price=price(100, unit=1), quota={"calls": 2})


def agree(customer, **terms):
    return customer.shop.api("PUT", f"subscriptions/{customer.subscription}/agreement", terms)


def mail_about(mailbox, customer, words):
    run_jobs()
    (mail,) = [mail for mail in mailbox.to(customer.email) if words in mail["Subject"]]
    return " ".join(body_of(mail).split())


def test_an_agreed_price_holds_from_the_next_period_until_its_date_and_for_nobody_else(clock, shop):
    customer, other = shop.customer(), shop.customer()
    assert agree(customer, fee="60", unit_prices={"calls": "0.5"}, until=at(3, 20).isoformat()).json()["fee"] == "60"
    assert "Agreed until 20 Mar 2030: $60" in owner(customer).read(page(customer))
    clock.move_to(at(2, 16))
    report(shop, customer, "one", 2)
    run_jobs()
    assert "on an earlier price" not in member(shop).read("/catalog")
    clock.move_to(at(4))
    assert totals(customer) == ["100.00", "60.00", "61.00", "100.00"]
    assert totals(other) == ["100.00"] * 4


def test_agreed_limits_hold_at_once_and_end_on_their_date(clock, shop):
    customer = shop.customer()
    assert customer.statuses(3) == [200, 200, 429]
    member(shop).submit(f"{page(customer)}/agreement", **{"quota-calls": "10", "until": "2030-01-20"})
    assert customer.statuses(2) == [200, 200]
    clock.move_to(at(1, 21))
    assert customer.statuses(1) == [429]
    for wrong in ({"rate": "fast"}, {"seats": 3}, {"quota": {"cals": 1}}, {"until": at(1).isoformat()}):
        assert agree(customer, **wrong).status_code == 400


def test_a_change_of_plan_ends_an_agreement_for_good(clock, shop):
    shop.plan("large", price=price(200, unit=1))
    customer = paid_up(shop, "basic")
    agree(customer, fee="10", rate="1/day")
    clock.move_to(at(2))
    pay_all(customer)
    choose(customer, "large")
    choose(customer, "basic")
    clock.move_to(at(4))
    assert totals(customer) == ["100.00", "10.00", "190.00", "100.00", "100.00"]
    assert shop.get(f"subscriptions/{customer.subscription}/agreement")["rate"] == ""


def test_a_price_rise_waits_for_its_date_and_each_subscriber_is_told_its_own(clock, shop, mailbox):
    customer, agreed = shop.customer(), shop.customer()
    agree(agreed, fee="60", until=at(4, 20).isoformat())
    shop.plan("basic", price=price(120))
    member(shop).submit("/plans/basic/move-subscribers", not_before="2030-03-01", notify="on", message="Costs rose.")
    told = mail_about(mailbox, customer, "changes on 15 Mar 2030")
    assert "Costs rose. Until 15 Mar 2030 you pay: $100" in told
    assert "From then on you pay: $120" in told
    assert "Until 15 May 2030 you pay: $60" in mail_about(mailbox, agreed, "changes on 15 May 2030")
    assert "From 15 Mar 2030: $120" in owner(customer).read(page(customer))
    clock.move_to(at(5))
    assert totals(customer) == ["100.00", "100.00", "120.00", "120.00", "120.00"]
    assert totals(agreed) == ["100.00", "60.00", "60.00", "60.00", "120.00"]


def test_a_retired_plans_customers_are_told_and_change_with_their_next_period(clock, shop, mailbox):
    shop.plan("next", price=price(150))
    customer = paid_up(shop, "basic")
    assert shop.post("plans/basic/retire", successor="next") == {"moved": 1, "refused": {}}
    assert "On 15 Feb 2030 your subscription changes from Basic to Next" in mail_about(mailbox, customer, "retired")
    assert "is being retired" in choose(customer, "basic")
    assert member(shop, shop.account()["id"]).get("/plans/basic/subscribe").status_code == 404
    clock.move_to(at(2))
    assert (totals(customer), plan_of(customer)) == (["100.00", "150.00"], "next")


def test_a_link_opens_a_private_plan_to_one_account_until_it_expires(clock, shop):
    shop.plan("secret", public=False)
    used, late = (shop.post("plans/secret/links")["url"].partition(shop.host)[2] for _ in range(2))
    first, second = (member(shop, shop.account()["id"]) for _ in range(2))
    assert first.get("/plans/secret/subscribe").status_code == 404
    first.submit(first.submit(used))
    assert [one["plan"] for one in shop.list("subscriptions")] == ["secret"]
    assert second.post(used).status_code == second.post("/plans/secret/subscribe").status_code == 404
    clock.move_to(at(3))
    assert member(shop, shop.account()["id"]).post(late).status_code == 404
