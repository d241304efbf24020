"""Worked examples from Stripe's and Lago's documentation, and our own edges."""

import pytest

from tests.support.pages import Visitor, member


def tiered(model, *tiers):
    return {"model": model, "tiers": [dict(zip(("up_to", "unit", "flat"), tier, strict=False)) for tier in tiers]}


STEPS = ((5, "7"), (10, "6.5"), (None, "6"))
WITH_FLATS = ((5, 5, 10), (10, 4, 20), (15, 3, 30), (20, 2, 40), (None, 1, 50))
SUB_CENT = ((10_000, "0.0010", 10), (50_000, "0.0008", 10), (100_000, "0.0006", 10), (None, "0.0004", 10))
TOTALS = [
    (tiered("graduated", *STEPS), {1: "7.00", 5: "35.00", "5.5": "38.25", 6: "41.50", 20: "127.50", 25: "157.50"}),
    (tiered("volume", *STEPS), {1: "7.00", 5: "35.00", 6: "39.00", 20: "120.00", 25: "150.00"}),
    (tiered("graduated", *WITH_FLATS), {0: "10.00", 5: "35.00", 12: "111.00"}),
    (tiered("volume", *WITH_FLATS), {0: "10.00", 12: "66.00"}),
    (tiered("volume", *SUB_CENT), {65_000: "49.00"}),
    ({"model": "package", "size": 100, "price": 5, "free": 100}, {100: "0.00", 200: "5.00", 201: "10.00"}),
    ({"model": "per_unit", "unit": "0.0005"}, {9: "0.00", 10: "0.01", 30: "0.02", 50: "0.03"}),
    ({"model": "per_unit", "unit": "1.005"}, {1: "1.01", 10**14: "100500000000000.00"}),
]


def total(shop, **usage):
    return shop.post("plans/basic/quote", usage=usage)["total"]


def test_each_model_gives_the_published_totals(shop):
    for charge, totals in TOTALS:
        shop.plan("basic", price={"currency": "USD", "usage": {"calls": charge}})
        assert {quantity: total(shop, calls=str(quantity)) for quantity in totals} == totals


@pytest.mark.parametrize(
    ("currency", "wanted"), [("JPY", "101"), ("KWD", "100.500"), ("IQD", "100.500"), ("HUF", "100.50")]
)
def test_each_currency_has_its_own_decimals(shop, currency, wanted):
    shop.plan("basic", price={"currency": currency, "usage": {"calls": {"model": "per_unit", "unit": "0.5"}}})
    assert total(shop, calls="201") == wanted


def test_each_line_is_rounded_once_and_a_minimum_covers_fee_and_usage(shop):
    half_a_cent = {"model": "per_unit", "unit": "0.005"}
    shop.plan(
        "basic", price={"currency": "USD", "fee": 5, "minimum": 20, "usage": {"a": half_a_cent, "b": half_a_cent}}
    )
    lines = shop.post("plans/basic/quote", usage={"a": "1", "b": "1"})["lines"]
    assert [(line["kind"], line["amount"]) for line in lines] == [
        ("fee", "5.00"),
        ("usage", "0.01"),
        ("usage", "0.01"),
        ("minimum", "14.98"),
    ]
    assert total(shop, a="4000") == "25.00"


def test_what_cannot_be_priced_is_refused(shop):
    refused = {
        "price.fee": {"price": {"currency": "JPY", "fee": "9.5"}},
        "price.usage.logins": {
            "resale": True,
            "price": {"currency": "USD", "usage": {"logins": {"model": "per_unit", "unit": 1}}},
        },
    }
    for field, plan in refused.items():
        assert list(shop.api("POST", "plans", {"slug": "new", **plan}).json()["errors"]) == [field]
    shop.plan("basic", price={"currency": "USD", "fee": 1})
    for usage in ({"calls": "-1"}, {"cals": "1"}):
        assert shop.api("POST", "plans/basic/quote", {"usage": usage}).status_code == 400


def test_the_storefront_says_prices_in_words_and_calculates(shop):
    usage = {"calls": tiered("graduated", (1000, 0), (None, "0.0005", 10)), "tokens": TOTALS[5][0]}
    shop.plan("basic", price={"currency": "EUR", "every": "quarter", "fee": 1200, "usage": usage})
    visitor = Visitor(shop.host)
    page = visitor.read("/")
    assert "€1,200.00 a quarter" in page
    assert "Calls: included up to 1,000, then €0.0005 each plus €10.00 flat" in page
    assert "Tokens: 100 included, then €5.00 per 100" in page
    assert "€1,216.00 a quarter" in visitor.read("/plans/basic/quote?calls=3000&tokens=101")
    assert "Enter a number" in visitor.read("/plans/basic/quote?calls=many")


def test_the_dashboard_shows_the_running_estimate(shop):
    shop.plan("basic", price={"currency": "USD", "fee": 10, "usage": {"calls": {"model": "per_unit", "unit": "0.25"}}})
    customer = shop.customer()
    customer.statuses(3)
    customer.usage()
    assert "Next invoice, so far $10.75" in member(shop, customer.account).read("/dashboard")
    assert shop.get(f"subscriptions/{customer.subscription}/estimate")["total"] == "10.75"
