"""A call is admitted only if every subscription up the chain allows it, and is counted at every link."""

from datetime import timedelta

from django.utils import timezone

from tests.support.shop import refusal
from tests.support.waiting import at_once


def test_a_call_three_levels_down_is_counted_at_every_link_and_the_upstream_sees_opaque_ids(shop, upstream):
    first = shop.reseller("first")
    second = first.reseller("second")
    third = second.reseller("third")
    customer = third.customer("retail")
    upstream.answers(200, "Tollhouse-Usage: tokens=7")
    assert customer.call().status_code == 200
    for link in (customer, third.wholesale, second.wholesale, first.wholesale):
        assert link.usage() == {"calls": "1", "tokens": "7"}
    headers = upstream.last.headers
    assert (headers["Tollhouse-Plan"], headers["Tollhouse-Seller"]) == ("for-first", third.seller.id)
    assert "X-Forwarded-For" not in headers
    too_deep = third.api("POST", "plans", {"slug": "deeper", "resale": True})
    assert "3 levels" in too_deep.json()["errors"]["resale"][0]


def test_a_wholesale_quota_is_shared_and_spent_with_the_retail_one_all_or_nothing(shop):
    reseller = shop.reseller("acme", quota={"calls": 10})
    reseller.plan("retail", quota={"calls": 8})
    reseller.plan("tryout", trial="7d")
    one, two = reseller.customer("retail"), reseller.customer("tryout")
    answers = at_once(*[one.call, two.call] * 15)
    assert sum(answer.ok for answer in answers) == 10
    assert int(one.usage()["calls"]) + int(two.usage()["calls"]) == 10
    assert reseller.wholesale.usage() == {"calls": "10"}
    assert one.me()["used"] == one.usage()


def test_a_wholesale_rate_is_shared_and_never_shown(shop):
    reseller = shop.reseller("acme", rate="3/day", quota={"calls": 777})
    one, two = reseller.customer("retail"), reseller.customer("retail")
    assert one.statuses(2) + two.statuses(1) == [200] * 3
    answer = two.call()
    assert refusal(answer) == (429, "rate_limited")
    assert "RateLimit" not in answer.headers
    assert "per day" not in answer.text


def test_whatever_cuts_a_reseller_off_looks_the_same_to_its_customers_and_is_undone_at_once(clock, shop):
    reseller = shop.reseller("acme")
    customer, wholesale = reseller.customer("retail"), reseller.wholesale
    past_grace = (timezone.now() - timedelta(hours=48)).isoformat()
    cuts = [
        lambda on: shop.patch(f"accounts/{wholesale.account}", suspended=on),
        lambda on: wholesale.change(ends_at=past_grace if on else None),
        lambda on: shop.plan("for-acme", resale=True, services=[] if on else ["echo"]),
    ]
    details = set()
    for cut in cuts:
        assert customer.call().status_code == 200
        cut(True)
        answer = customer.call()
        assert refusal(answer) == (403, "service_suspended")
        details.add(answer.json()["detail"])
        cut(False)
    assert len(details) == 1
    assert customer.call().status_code == 200


def test_a_resellers_grace_and_quota_warnings_go_to_it_alone(clock, shop, mailbox):
    reseller = shop.reseller("acme", quota={"calls": 5}, dates={"ends_at": "2030-01-15T13:00:00Z"})
    customer = reseller.customer("retail")
    clock.shift(timedelta(hours=2))
    customer.statuses(3)
    assert "Tollhouse-Standing" not in customer.call().headers
    subjects = " ".join(mailbox.subjects(reseller.wholesale.email))
    assert "Urgent" in subjects
    assert "80%" in subjects
    assert mailbox.subjects(customer.email) == []


def test_a_role_reaches_the_upstream_only_while_every_plan_above_has_it(shop, upstream):
    reseller = shop.reseller("acme", roles=["reader", "writer"])
    reseller.plan("retail", roles=["reader", "writer"])
    customer = reseller.customer("retail")
    reseller.patch(f"keys/{customer.key}", roles=["writer", "reader"])
    customer.call()
    shop.plan("for-acme", resale=True, roles=["reader"])
    customer.call()
    assert [arrival.headers["Tollhouse-Roles"] for arrival in upstream.arrivals] == ["reader,writer", "reader"]


def test_a_key_works_on_any_host_and_is_logged_at_its_own_seller(shop):
    reseller = shop.reseller("acme")
    customer = reseller.customer("retail")
    assert customer.call(headers={"Host": shop.host}).status_code == 200
    customer.usage()
    assert (len(reseller.list("access-log")), shop.list("access-log")) == (1, [])
