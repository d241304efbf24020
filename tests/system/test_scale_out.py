"""Two web nodes, two workers and two schedulers on PostgreSQL and a stock Redis, behind nginx."""

import json
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from tests.support.installation import Installation
from tests.support.load import CLIENTS, load_on, recorded, served
from tests.support.postgres import cluster
from tests.support.servers import nginx, running
from tests.support.shop import Shop, refusal
from tests.support.waiting import at_once, eventually, free_port, program
from tests.support.workflows import load_example, with_role

pytestmark = [pytest.mark.no_sql, pytest.mark.thorough, pytest.mark.xdist_group("scale-out")]

BALANCER = """
upstream nodes {{ server 127.0.0.1:{0} max_fails=0; server 127.0.0.1:{1} max_fails=0; keepalive 16; }}
server {{
    listen 127.0.0.1:{2};
    location / {{
        proxy_pass http://nodes;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_set_header Host $http_host;
        add_header X-Node $upstream_addr always;
    }}
}}
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Each part has a data folder of its own, as it would on a machine of its own."""
    port, redis_port, folder = free_port(), free_port(), tmp_path_factory.mktemp("fleet")
    with ExitStack() as stack:
        postgres = stack.enter_context(cluster())
        options = ["--port", str(redis_port), "--bind", "127.0.0.1", "--appendonly", "yes", "--requirepass", "sample"]
        stack.enter_context(running(folder, redis_port, program("redis-server"), *options))
        parts = [Installation(tmp_path_factory.mktemp("part")) for _ in range(6)]
        for part in parts:
            stack.callback(part.stop)
            part.environment |= {
                "DATABASE_URL": postgres.url("main"),
                "LOG_DATABASE_URL": postgres.url("log"),
                "REDIS_URL": f"redis://:sample@127.0.0.1:{redis_port}/3",
                "SECRET_KEY": "one key for every part of this test's installation, long enough",
                "TOLLHOUSE_URL": f"http://localhost:{port}",
                "TOLLHOUSE_TRUSTED_PROXIES": "127.0.0.1",
                "TOLLHOUSE_LOG_FORMAT": "json",
            }
        nodes, background = parts[:2], parts[2:]
        nodes[0].output_of("migrate")
        for part, command in zip(background, ("worker", "worker", "scheduler", "scheduler"), strict=True):
            part.spawn(command)
        for node in nodes:
            node.start("web")
        stack.enter_context(nginx(folder, port, BALANCER.format(nodes[0].port, nodes[1].port, port)))
        yield SimpleNamespace(
            nodes=nodes, background=background, postgres=postgres, port=port, token=nodes[0].output_of("token").strip()
        )


@pytest.fixture
def shop(fleet, upstream):
    with Shop(fleet.port, fleet.token, upstream_url=upstream.url) as opened:
        opened.service()
        opened.plan("basic")
        yield opened


def race(count, task):
    answers = at_once(*[task] * count)
    assert len({answer.headers["X-Node"] for answer in answers}) == 2
    return Counter(answer.status_code for answer in answers)


def test_quota_rate_and_seats_are_exact(shop, upstream):
    shop.plan("quota", quota={"calls": 25})
    shop.plan("rate", rate="10/day")
    shop.plan("seats", seats=3)
    quota, rate, seats = map(shop.customer, ("quota", "rate", "seats"))
    assert race(80, quota.call) == {200: 25, 429: 55}
    assert race(40, rate.call) == {200: 10, 429: 30}
    assert race(20, seats.login) == {200: 3, 409: 17}
    assert len(upstream.arrivals) == 35


def test_a_revoked_key_fails_on_the_next_call_at_both_nodes(shop):
    customer = shop.customer()
    assert race(6, customer.call) == {200: 6}
    shop.delete(f"keys/{customer.key}")
    assert race(6, customer.call) == {401: 6}


def test_of_concurrent_steps_one_goes_on(shop, upstream):
    load_example(shop, "pingpong", upstream)
    players = [with_role(shop.customer("club"), "player") for _ in range(2)]
    assert [player.call("/games/g1/join", "POST", service="pingpong").status_code for player in players] == [200, 200]
    assert race(30, lambda: players[0].call("/games/g1/ping", "POST", service="pingpong")) == {200: 1, 409: 29}
    assert len(upstream.arrivals) == 3


def test_restarting_a_node_under_load_fails_no_call(fleet, shop, upstream):
    customer = shop.customer()
    with load_on(customer) as load:
        for node in fleet.nodes:
            load.wait_for()
            node.stop()
            load.wait_for()
            node.start("web")
        load.wait_for()
    assert set(load.counts) == {200}
    fleet.nodes[0].output_of("jobs")
    assert recorded(customer) == served(upstream, customer) == load.counts[200]


def test_two_schedulers_and_two_workers_issue_and_mail_each_invoice_once(fleet, shop):
    price = {"currency": "USD", "fee": 10, "usage": {"calls": {"model": "per_unit", "unit": 1}}}
    shop.plan("metered", grace="0s", price=price)
    customers = [shop.customer("metered") for _ in range(12)]
    for calls, customer in enumerate(customers, 1):
        customer.statuses(calls)
    end = (datetime.now(UTC) + timedelta(seconds=1)).isoformat()
    for customer in customers:
        customer.change(ends_at=end)

    def mailed():
        mails = (
            mail for part in fleet.background for customer in customers for mail in part.mailbox.to(customer.email)
        )
        return [mail["Subject"] for mail in mails if "INV-" in mail["Subject"]]

    eventually(lambda: len(mailed()) >= 24)
    invoices = sorted(shop.list("invoices"), key=lambda invoice: invoice["number"])
    assert [invoice["number"] for invoice in invoices] == [f"INV-{number:06}" for number in range(1, 25)]
    assert [
        invoice["total"] for customer in customers for invoice in invoices if invoice["account"] == customer.account
    ] == [total for calls in range(1, 13) for total in ("10.00", f"{calls}.00")]
    assert len(set(mailed())) == len(mailed()) == 24


def test_calls_outlast_both_databases_and_are_all_recorded_afterwards(fleet, shop, upstream):
    customer, stranger = shop.customer(), shop.customer()
    with load_on(customer) as load:
        load.wait_for()
        fleet.postgres.stop()
        try:
            assert refusal(answer := stranger.call()) == (503, "temporarily_unavailable")
            load.wait_for(more=10 * CLIENTS)
        finally:
            fleet.postgres.start()
        eventually(lambda: stranger.call().status_code == 200)
    assert set(load.counts) <= {200, 503}
    fleet.nodes[0].output_of("jobs")
    eventually(lambda: shop.api("GET", "seller").ok)
    assert recorded(customer) == served(upstream, customer) == load.counts[200]
    lines = [json.loads(line) for node in fleet.nodes for line in node.log.splitlines() if line.startswith("{")]
    assert answer.headers["Tollhouse-Request-Id"] in [line.get("request_id") for line in lines]
