"""Calls that share one run of the limits' script, and calls that an earlier one has prepared."""

import asyncio
from datetime import timedelta

from django.utils import timezone

from core.redis.connections import client
from gateway.admission.call import Call, Credential
from gateway.admission.checks import order
from gateway.proxy.runtime import run_in_runtime
from tests.wallets.helpers import balance, give, prepaid


def admit_together(*secrets):
    """Return the refusal code of each call, or None. All of them wait at the same moment."""

    async def admit(runtime):
        calls = [Call("req_1", timezone.now(), "GET", "", None, Credential(one), "echo", "v1", "/x") for one in secrets]
        return await asyncio.gather(*(runtime.admission.admit(call, order.decided_call) for call in calls))

    return [verdict.refusal and verdict.refusal.code for verdict in run_in_runtime(admit)]


def test_each_cost_of_a_mixed_batch_meets_its_own_limits(shop):
    shop.plan("slow", rate="3/day")
    shop.plan("small", quota={"calls": 3})
    shop.plan("payg", price=prepaid())
    slow, small, payer, revoked, unseeded = map(shop.customer, ("slow", "small", "payg", "basic", "small"))
    resold = shop.reseller("acme").customer("retail")
    give(payer, "0.02")
    seconds = [shop.post("keys", subscription=one.subscription, name="Second")["secret"] for one in (slow, small)]
    firsts = [one.secret for one in (revoked, slow, payer, unseeded, small, resold)]
    assert admit_together(*firsts, *seconds) == [None] * 8
    assert unseeded.usage() == {"calls": "1"}
    shop.delete(f"keys/{revoked.key}")
    client().delete(*client().keys(f"tollhouse:*:used:{unseeded.subscription}:*"))

    assert admit_together(*firsts, *seconds, payer.secret) == [
        *("credentials_invalid", None, None, None, None, None),
        *("rate_limited", "quota_exceeded", "balance_exhausted"),
    ]
    assert [one.usage()["calls"] for one in (revoked, slow, payer, unseeded, small, resold)] == list("132232")
    assert (balance(payer), unseeded.statuses(2), small.me()["remaining"]) == ("0.00", [200, 429], {"calls": "0"})


def test_a_change_elsewhere_neither_refuses_nor_doubles_a_call_and_hides_no_change_to_its_own_key(shop):
    kept, other, revoked = (shop.customer() for _ in range(3))
    secrets = [kept.secret, revoked.secret, kept.secret]
    for _ in range(2):
        assert admit_together(*secrets) == [None] * 3
        assert admit_together(*secrets) == [None] * 3
        shop.patch(f"keys/{other.key}", rate="5/second")
    shop.delete(f"keys/{revoked.key}")
    # This call begins the next generation, in which the revoked key has not been compared yet.
    assert admit_together(kept.secret) == [None]
    assert admit_together(*secrets) == [None, "credentials_invalid", None]
    assert (kept.usage(), revoked.usage()) == ({"calls": "11"}, {"calls": "4"})


def test_a_prepared_call_follows_its_standing_to_the_second(clock, shop):
    shop.plan("basic", remind="1d")
    customer = shop.customer(ends_at=(timezone.now() + timedelta(days=1, minutes=10)).isoformat())
    standings = []
    for seconds in (0, 0, 599, 0, 1, 0):
        clock.shift(timedelta(seconds=seconds))
        standings.append(customer.call().headers.get("Tollhouse-Standing"))
    assert standings == [None] * 4 + ["expiring"] * 2
