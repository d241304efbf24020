from contextlib import ExitStack

import pytest
from django.db import connections
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from tests.portal.firewall_routes import PAGES
from tests.support.pages import Visitor, member
from tests.support.planted import plant_identity, routes
from tests.support.shop import run_jobs

NOTES = {
    "initial": "new",
    "final": ["written"],
    "transitions": [{"event": "write", "from": ["new"], "to": "written", "binds": "author"}],
}
WRITE = {"match": "POST /notes/{note}", "step": {"workflow": "notes", "instance": "path.note", "event": "write"}}


def add_one_of_everything(shop, regular, number):
    name = f"row{number}"
    shop.service(name)
    shop.plan(name, services=[name], price={"currency": "USD", "fee": 5})
    shop.reseller(name).patch("seller", domain=f"{name}.example")
    other = shop.customer(name)
    member(shop)
    plant_identity(member(shop, regular.account).user, name, name)
    shop.post("guides", title=name, text=name)
    key = shop.post("keys", subscription=regular.subscription, name=name)
    shop.http("POST", "/api/v1/login", auth=(key["id"], key["secret"]))
    gateway = shop.post("gateways", name=name, plugin="header", options={"header": "X-Who"})
    shop.post("subscribers", subscription=regular.subscription, external_id=name)
    shop.http("POST", f"/gw/echo/v1/notes/{name}", {"Tollhouse-Gateway": gateway["secret"], "X-Who": name})
    invoice = other.invoices()[0]
    other.pay(invoice, "1")
    shop.post("credit-notes", invoice=invoice["id"], amount="1", reason=name)
    shop.post("coupons", code=name, percent_off="5", duration="once")
    shop.post("invitations", email=f"{name}@example.com", role="billing")
    version = shop.post("terms", text=name)["version"]
    shop.post("terms-acceptances", account=regular.account, version=version, accepted_by="someone@example.com")
    shop.post("tokens", name=name, scopes=["read"])
    shop.post("webhooks", url=f"{shop.upstream_url}/{name}")
    shop.api("POST", "imports", data=f"name,email,plan\n{name},{name}-in@example.com,basic")
    run_jobs()


def queries_for(visitor, address, **headers):
    with ExitStack() as stack:
        captured = [stack.enter_context(CaptureQueriesContext(connection)) for connection in connections.all()]
        answer = visitor.get(address, headers=headers)
    return answer.status_code, sum(map(len, captured))


@pytest.mark.thorough
def test_no_lists_query_count_grows_with_its_rows(clock, shop):
    shop.post("catalog", workflows={"notes": NOTES})
    shop.service(operations={"write": WRITE})
    regular = shop.customer()
    plain = [name for name, parameters in routes() if not parameters]
    # llms-full.txt is written out once after each change of the catalog, and has a test of its own.
    pages = [reverse(name) for name in plain if name in PAGES and name not in ("sign-out", "llms-full")]
    pages += [
        f"/subscriptions/{regular.subscription}",
        f"/customers/{regular.account}",
        reverse("workflow", args=["notes"]),
    ]
    lists = [reverse(name) for name in plain if name.endswith(("-list", "-export", "-books", "-figures", "-earnings"))]
    visitors, counts = {"staff": member(shop), "customer": member(shop, regular.account)}, []
    for numbers in ([1], [2, 3]):
        for number in numbers:
            add_one_of_everything(shop, regular, number)
        counted = {(side, page): queries_for(visitor, page) for side, visitor in visitors.items() for page in pages}
        counts.append(
            counted
            | {path: queries_for(Visitor(shop.host), path, Authorization=f"Bearer {shop.token}") for path in lists}
        )
    answers = [shop.api("GET", path.removeprefix("/api/v1/")) for path in lists]
    assert [answer.url for answer in answers if answer.text.startswith('{"results":[]')] == []
    assert {place: (few, counts[1][place]) for place, few in counts[0].items() if counts[1][place] > few} == {}
    assert sum(status == 200 for status, _ in counts[1].values()) > 70


def test_llms_full_takes_as_many_queries_for_more_services_and_follows_the_catalog(shop):
    reseller = shop.reseller("acme")
    visitors = [Visitor(shop.host), member(shop), Visitor(reseller.host)]

    def counts():
        assert all("# Echo v1" in visitor.get("/llms-full.txt").text for visitor in visitors)
        return [queries_for(visitor, "/llms-full.txt") for visitor in visitors]

    few = counts()
    names = ["echo", "second", "third"]
    for name in [*names[1:], "unsold"]:
        shop.service(name)
    shop.plan("all", services=names)
    shop.plan("for-acme", services=names, resale=True, public=False)
    reseller.plan("all", services=names)
    assert counts() == few
    texts = [visitor.get("/llms-full.txt").text for visitor in visitors]
    assert [("# Third v1" in text, "# Unsold v1" in text) for text in texts] == [
        (True, False),
        (True, True),
        (True, False),
    ]
    shop.service("third", service={"description": "Now described."})
    reseller.api("PUT", "services/third/base-urls", {"version": "v1", "base_urls": [f"http://{reseller.host}/v3"]})
    assert f"Now described.\n\nThe base URL is `http://{reseller.host}/v3`" in visitors[2].get("/llms-full.txt").text
