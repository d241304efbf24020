"""What a customer is told before a change of plan, and what it cannot get by timing one."""

from datetime import timedelta

import pytest

from tests.billing.helpers import amounts, at, choose, owner, page, price, report, totals
from tests.support.pages import member, text_of
from tests.support.shop import refusal, run_jobs

HALFWAY = at(1) + timedelta(days=15.5)


@pytest.fixture
def customer(clock, shop):
    for slug, fee, calls in (("small", 5, 2), ("basic", 10, 4), ("large", 20, 10)):
        shop.plan(slug, price=price(fee), quota={"calls": calls})
    paying = shop.customer()
    paying.pay()
    return paying


def subscription(customer):
    return customer.shop.get(f"subscriptions/{customer.subscription}")


def paid_up(shop, plan):
    customer = shop.customer(plan)
    customer.pay()
    return customer


def test_the_page_says_the_cost_and_the_units_and_the_gateway_keeps_to_them(clock, shop, customer):
    shop.plan("metered", price=price(30, unit=1, free=1004))
    clock.move_to(HALFWAY)
    said = owner(customer).read(f"{page(customer)}/plan")
    assert "You pay $5.00 for the rest of this period: $10.00, less $5.00 for what is left of Basic." in said
    assert "Quota for this period, until 15 Feb 2030: 7 calls in all, which is 3 more than now." in said
    assert "Included in this period, until 15 Feb 2030: 504 calls in all, which is 500 more than now." in said
    assert "Small $5.00 a month. It applies from 15 Feb 2030" in said
    choose(customer, "large")
    assert customer.statuses(8) == [200] * 7 + [429]
    clock.move_to(at(2))
    assert shop.get(f"subscriptions/{customer.subscription}/usage")["quota"] == {"calls": "10"}


def test_an_edited_quota_applies_in_the_same_share(clock, shop, customer):
    clock.move_to(HALFWAY)
    choose(customer, "large")
    shop.plan("large", price=price(20), quota={"calls": 100})
    assert shop.get(f"subscriptions/{customer.subscription}/usage")["quota"] == {"calls": "52"}


def test_a_ceiling_on_paid_calls_does_not_become_free_calls(clock, shop):
    shop.plan("capped", price=price(1, unit=1), quota={"calls": 1000})
    shop.plan("flat", price=price(20), quota={"calls": 10})
    customer = paid_up(shop, "capped")
    customer.statuses(20)
    clock.move_to(HALFWAY)
    choose(customer, "flat")
    assert customer.statuses(6) == [200] * 5 + [429]


def test_going_back_and_forth_between_free_plans_gives_no_more_quota(clock, shop):
    shop.plan("one", quota={"calls": 4})
    shop.plan("other", quota={"calls": 1})
    customer = shop.customer("one")
    admitted = 0
    for plan in ("other", "one") * 3:
        admitted += customer.statuses(5).count(200)
        clock.shift(1)
        choose(customer, plan)
    assert admitted == 4


@pytest.mark.parametrize("other", [{"quota": {"calls": 0, "tokens": 9}}, {"services": ["second"]}])
def test_an_allowance_that_is_used_up_is_not_traded_for_another(clock, shop, customer, other):
    shop.service("second")
    shop.plan("other", price=price(10), **other)
    customer.statuses(4)
    clock.move_to(HALFWAY)
    choose(customer, "other")
    assert amounts(customer.invoices()[1]) == [("fee", "5.00")]


@pytest.mark.parametrize(
    ("charge", "cost"),
    [
        ({"model": "package", "size": 1000, "price": 500}, "500.00"),
        ({"model": "graduated", "tiers": [{"up_to": 100, "unit": 1}, {"unit": "0.01"}]}, "100.00"),
        ({"model": "volume", "tiers": [{"up_to": 100, "unit": 1}, {"unit": "0.01"}]}, "100.00"),
    ],
)
def test_cheap_units_of_another_plan_neither_fill_a_package_nor_reach_a_tier(clock, shop, charge, cost):
    shop.plan("cheap", price=price(1, unit="0.0001"))
    shop.plan("other", price=price(2, usage={"calls": charge}))
    customer = paid_up(shop, "cheap")
    report(shop, customer, "before", "500")
    clock.move_to(at(2, 14))
    choose(customer, "other")
    report(shop, customer, "after", "100")
    clock.move_to(at(2))
    assert amounts(customer.invoices()[-1])[-1] == ("usage", cost)


def test_tiers_go_on_where_the_rates_are_the_same(clock, shop):
    charge = {"model": "graduated", "tiers": [{"up_to": 100, "unit": 1}, {"unit": "0.01"}]}
    for slug, fee in (("one", 1), ("two", 2)):
        shop.plan(slug, price=price(fee, usage={"calls": charge}))
    customer = paid_up(shop, "one")
    report(shop, customer, "before", "100")
    clock.move_to(at(2, 14))
    choose(customer, "two")
    report(shop, customer, "after", "100")
    clock.move_to(at(2))
    assert amounts(customer.invoices()[-1])[1:] == [("usage", "100.00"), ("usage", "1.00")]


def test_choose_offers_the_change_and_a_second_subscription_takes_a_choice(clock, shop, customer):
    clock.move_to(HALFWAY)
    visitor = owner(customer)
    assert "Change from Basic to Large $20.00 a month. It applies now. You pay $5.00" in visitor.read(
        "/plans/large/subscribe"
    )
    assert (visitor.post("/plans/large/subscribe").status_code, len(shop.list("subscriptions"))) == (400, 1)
    assert visitor.submit("/plans/large/subscribe", how=customer.subscription) == page(customer)
    assert totals(customer) == ["10.00", "5.00"]
    visitor.submit("/plans/small/subscribe", how="second")
    assert sorted(one["plan"] for one in shop.list("subscriptions")) == ["large", "small"]


def test_a_plan_for_another_service_needs_no_such_choice(shop, customer):
    shop.service("second")
    shop.plan("other", services=["second"])
    owner(customer).submit("/plans/other/subscribe")
    assert len(shop.list("subscriptions")) == 2


def test_a_plan_that_has_not_started_gives_way_to_the_next_choice(shop, customer):
    visitor = member(shop, account := shop.account()["id"])
    first = visitor.submit("/plans/small/subscribe").rpartition("/")[2]
    assert "Take Large instead of Small" in visitor.read("/plans/large/subscribe")
    visitor.submit("/plans/large/subscribe", how=first)
    invoices = shop.list(f"invoices?account={account}")
    assert sorted((one["total"], one["status"]) for one in invoices) == [("20.00", "open"), ("5.00", "void")]


def test_a_scheduled_change_outlasts_all_that_does_not_say_that_it_drops_it(clock, shop, customer):
    choose(customer, "small")
    staff = member(shop)
    customer.change(plan="large")
    staff.submit(
        f"{page(customer)}/edit",
        plan=staff.get(f"{page(customer)}/edit").context["form"].initial["plan"].id,
        waits="on",
    )
    for cancelled in (True, False):
        customer.change(cancel_at_period_end=cancelled)
    shop.plan("large", price=price(25))
    shop.post("plans/large/move-subscribers")
    taken_twice = shop.api("POST", "subscriptions", {"account": customer.account, "plan": "small"})
    assert (refusal(taken_twice), subscription(customer)["next_plan"]) == ((409, "conflict"), "small")
    shop.plan("huge", price=price(50))
    dropping = "This drops your scheduled change to Small."
    assert dropping in owner(customer).read("/plans/huge/subscribe")
    assert (dropping in choose(customer, "huge"), subscription(customer)["next_plan"]) == (True, None)


def test_staff_drop_a_scheduled_change_with_a_tick(shop, customer):
    choose(customer, "small")
    staff = member(shop)
    form = staff.get(f"{page(customer)}/edit")
    assert "Drop the waiting change to Small" in text_of(form)
    staff.submit(f"{page(customer)}/edit", plan=form.context["form"].initial["plan"].id, drops="on")
    assert subscription(customer)["next_plan"] is None


def test_a_scheduled_change_that_cannot_be_made_is_mailed(clock, shop, customer, mailbox):
    shop.plan("wholesale", resale=True, price=price(10))
    buyer = paid_up(shop, "wholesale")
    choose(buyer, "small")
    shop.post("resellers", account=buyer.account, slug="acme")
    clock.move_to(at(2))
    run_jobs()
    assert "Your change to Small could not be made" in mailbox.subjects(buyer.email)


def test_an_upgrade_takes_back_a_cancellation_and_says_so(customer):
    customer.change(cancel_at_period_end=True)
    assert "This takes back your cancellation" in owner(customer).read(f"{page(customer)}/plan")
    assert "This takes back your cancellation" in choose(customer, "large")
    assert subscription(customer)["cancels_at"] is None


def test_an_unpaid_change_lapses_and_the_free_plan_goes_on(clock, shop, customer):
    shop.plan("free")
    shop.post("coupons", code="HALF", percent_off=50, plans=["large"])
    free = shop.customer("free")
    assert "The change to Large applies as soon as its invoice is paid" in choose(free, "large", coupon="half")
    choose(free, "large")
    assert (totals(free), subscription(free)["pending_plan"], free.me()["plan"]) == (["10.00"], "large", "free")
    clock.move_to(at(2, 5))
    assert free.call().status_code == 200
    run_jobs()
    assert (subscription(free)["pending_plan"], free.invoices()[0]["status"], free.balance()) == (None, "void", "0.00")
    choose(free, "large", coupon="half")
    free.pay()
    assert (free.me()["plan"], totals(free)) == ("large", ["10.00", "10.00"])


def test_a_trial_buys_a_plan_without_a_trial_and_keeps_its_key(clock, shop, customer):
    shop.plan("tryout", trial="7d", price=price(10))
    trying = shop.customer("tryout")
    clock.move_to(at(1, 25))
    choose(trying, "large")
    assert trying.call().status_code == 402
    trying.pay()
    assert (trying.call().status_code, trying.me()["period_end"], totals(trying)) == (
        200,
        "2030-02-25T12:00:00Z",
        ["20.00"],
    )


def test_a_trial_that_went_on_unpaid_gets_no_dearer_plan_unpaid(clock, shop, customer):
    shop.plan("tryout", trial="7d", price=price(10))
    trying = shop.customer("tryout")
    owner(trying).submit(f"{page(trying)}/go-on")
    clock.move_to(at(1, 23))
    choose(trying, "large")
    assert trying.me()["plan"] == "tryout"
    trying.pay(trying.invoices()[1])
    assert (trying.me()["plan"], [one["amount_due"] for one in trying.invoices()]) == ("large", ["0.32", "0.00"])


def test_a_suspended_resellers_customers_get_no_new_invoice(clock, shop):
    reseller = shop.reseller("acme")
    for slug, fee in (("retail", 10), ("large", 20)):
        reseller.plan(slug, price=price(fee))
    customer = paid_up(reseller, "retail")
    shop.patch(f"accounts/{reseller.wholesale.account}", suspended=True)
    assert member(reseller, reseller.account()["id"]).post("/plans/large/subscribe").status_code == 403
    assert "not available at present" in choose(customer, "large")
    clock.move_to(at(2) + timedelta(days=14))
    assert (totals(customer), len(reseller.list("invoices"))) == (["10.00"], 1)
    shop.patch(f"accounts/{reseller.wholesale.account}", suspended=False)
    assert totals(customer) == ["10.00", "5.00"]


def test_the_page_names_the_services_that_a_change_takes_away(shop, customer):
    shop.service("other", service={"name": "Other"})
    shop.plan("elsewhere", services=["other"], price=price(30))
    said = owner(customer).read(f"{page(customer)}/plan")
    assert (said.count("You lose"), "Elsewhere $30.00 a month. You lose access to Echo." in said) == (1, True)


def test_a_plan_that_is_paid_by_transfer_leads_on_to_a_first_key(clock, shop, mailbox):
    shop.plan("basic", price=price(10))
    buyer = member(shop, shop.account(email="buyer@example.com")["id"])
    new_key = buyer.submit("/plans/basic/subscribe") + "/keys/new"
    invoice = f"invoices/{shop.list('invoices')[0]['id']}"
    assert new_key not in buyer.get(f"/{invoice}").text
    run_jobs()
    clock.move_to(at(1) + timedelta(days=2))
    shop.post(f"{invoice}/payments", amount="10")
    assert mailbox.subjects("buyer@example.com")[-1] == "Your plan Basic has started"
    assert mailbox.link("buyer@example.com") == f"http://{shop.host}{new_key}"
    assert new_key in buyer.get(f"/{invoice}").text
    assert 'value="First key"' in buyer.get(new_key).text
    assert "Copy the secret now" in text_of(buyer.post(new_key, {"name": "First key"}))
    assert new_key not in buyer.get(f"/{invoice}").text


@pytest.mark.parametrize(
    ("terms", "start", "ends_on_key"),
    [
        ({"fee": 10}, "once you have paid", False),
        ({}, "once Acme approves it.", False),
        ({"prepaid": True}, "now.", True),
    ],
)
def test_the_page_says_when_a_plan_starts_and_one_that_starts_now_ends_on_a_key(shop, terms, start, ends_on_key):
    shop.patch("seller", name="Acme")
    shop.plan("basic", price={"currency": "USD", "usage": {"calls": {"model": "per_unit", "unit": "0.01"}}, **terms})
    buyer = member(shop, shop.account()["id"])
    assert f"It starts {start}" in buyer.read("/plans/basic/subscribe")
    reached = text_of(buyer.post("/plans/basic/subscribe", {"with_key": "on"}, follow=True))
    assert ("Copy the secret now" in reached) == ends_on_key
    assert shop.list("subscriptions")[0]["standing"] == ("active" if ends_on_key else "pending")
