"""The callers of the sample workflows."""

import pytest

from tests.support.gateways import Gateway
from tests.support.workflows import errand, load_example, outcome, with_role


@pytest.fixture
def players(shop, upstream):
    load_example(shop, "pingpong", upstream)
    return [with_role(shop.customer("club", name=name), "player") for name in ("First Org", "Second Org", "Third Org")]


@pytest.fixture
def office(shop, upstream):
    load_example(shop, "helpdesk", upstream)
    customer = shop.customer("office")
    upstream.answers(201, body=b'{"id": 7}')
    return [with_role(customer, *roles) for roles in (("end_user", "engineer"), ("support",), ("engineer",))]


@pytest.fixture
def ada(shop, customer):
    errand(shop, instance="session")
    shop.post("subscribers", subscription=customer.subscription, external_ids=["ada", "ada2"])
    gateway = Gateway(shop)

    def call(event, who="ada"):
        return outcome(shop.http("POST", f"/gw/echo/v1/{event}/1", {"Tollhouse-Gateway": gateway.secret, "X-Who": who}))

    call.gateway = gateway
    return call
