"""Walks every route as each kind of outsider, with markers planted in one reseller's data."""

import pytest
from django.apps import apps

from accounts.tenancy import seller_scope
from tests.portal.firewall_routes import ANYONE, BODIES, MANAGEMENT, OTHER_PROGRAMS, PAGES, SHARED_MODELS
from tests.support.pages import Visitor, member
from tests.support.planted import MARKER, TENANT_MODELS, family, pages, routes
from tests.support.shop import Shop, new_token

FORM = {"name": "Intruder", "email": "in@example.com", "role": "owner", "slug": "intruder", "overlap": 0, "hours": 1}


def visit(visitor, address, victim):
    """A GET, a search for the marker, a search by id, and a POST, signed in afresh for each."""
    question = {"key": victim.customer.key, "method": "GET", "path": "/gw/echo/v1/x"}
    requests = [
        lambda: visitor.get(address, {"q": MARKER[:-1], **question}),
        lambda: visitor.get(address),
        lambda: visitor.get(address, {"q": victim.customer.account}),
        lambda: visitor.post(address, FORM),
    ]
    for request in requests:
        yield request()
    if hasattr(visitor, "user"):
        with seller_scope(visitor.user.seller_id):
            visitor.force_login(visitor.user)


def walk_pages(visitor, victim):
    for name, address, parameters in pages(victim):
        for answer in visit(visitor, address, victim):
            assert MARKER.encode() not in answer.content.lower(), name
            # The operator decides on every reseller's domain, and the page tells it nothing but that domain.
            # A workflow is shared by all, and lists its instances to each apart.
            if parameters and not name.endswith("-domain") and name != "workflow":
                assert answer.status_code in (403, 404) or answer.get("Location", "").startswith("/sign-in"), name


def walk_api(shop, victim):
    filters = {"account": victim.customer.account, "subscription": victim.customer.subscription, "name": MARKER[:-1]}
    for name, parameters in routes():
        if family(name) not in MANAGEMENT or name in OTHER_PROGRAMS:
            continue
        path = victim.address(name, parameters).removeprefix("/api/v1/")
        body = BODIES[name](victim.ids) if name in BODIES else {}
        answers = {method: shop.api(method, path, body) for method in ("GET", "POST", "PUT", "PATCH", "DELETE")}
        searches = [shop.api("GET", path, params={field: value}) for field, value in filters.items()]
        for answer in [*answers.values(), *searches]:
            assert MARKER not in answer.text.lower(), name
            assert victim.customer.key not in answer.text, name
        if name == "api-sessions-detail" and answers["GET"].ok:
            # The one read across sellers: the operator's upstream gets opaque ids, which the check above has seen.
            assert answers.pop("GET").json()["user"] == victim.ids["subscriber_id"]
        if parameters:
            assert {answer.status_code for answer in answers.values()} <= {401, 403, 404, 405}, name
        if name in BODIES:
            assert answers["POST"].status_code in (401, 404), name


def test_every_route_is_classified():
    names = {name for name, _ in routes()}
    assert {name for name in names - set(PAGES) - OTHER_PROGRAMS if family(name) not in MANAGEMENT} == set()
    assert set(PAGES) | OTHER_PROGRAMS <= names


def test_every_model_is_shared_for_a_reason_or_scoped_and_planted(victim):
    assert {model._meta.label for model in apps.get_models() if model not in TENANT_MODELS} == set(SHARED_MODELS)
    assert [label for label, rows in victim.rows().items() if not rows] == []


def test_the_rightful_staff_do_see_the_markers(victim):
    staff = member(victim.shop)
    seen = {name for name, address, _ in pages(victim) if MARKER.encode() in staff.get(address).content}
    assert {"customers", "customer", "subscription", "catalog", "access-log", "audit-log", "team", "tokens"} <= seen


@pytest.mark.thorough
def test_a_stranger(victim, shop):
    before = victim.rows()
    walk_pages(Visitor(victim.shop.host), victim)
    walk_api(Shop(shop.port, "tht_guess", slug="victim", session=shop.session), victim)
    after = victim.rows()
    assert [row for label, rows in before.items() for row in rows if row not in after[label]] == []
    assert after["accounts.Account"] == before["accounts.Account"]


@pytest.mark.thorough
def test_a_fellow_customer(victim, shop):
    fellow = victim.shop.customer("retail")
    visitor, before = member(victim.shop, fellow.account), victim.customer_rows()
    walk_pages(visitor, victim)
    walk_api(Shop(shop.port, fellow.secret, slug="victim", session=shop.session), victim)
    assert victim.customer_rows() == before


@pytest.mark.parametrize("outsider", ["sibling", pytest.param("parent", marks=pytest.mark.thorough)])
def test_another_seller(victim, shop, outsider, caplog, mailbox):
    other = shop.reseller("sibling") if outsider == "sibling" else shop
    staff, before = member(other), victim.rows()
    walk_pages(staff, victim)
    walk_api(other, victim)
    assert victim.rows() == before
    assert MARKER not in caplog.text
    with_foreign_cookie = Visitor(victim.shop.host)
    with_foreign_cookie.cookies = staff.cookies
    assert not with_foreign_cookie.is_signed_in


@pytest.mark.thorough
@pytest.mark.parametrize("outsider", ["sibling", "parent"])
def test_another_sellers_token_at_this_sellers_host(victim, shop, outsider, caplog):
    other = shop.reseller("sibling") if outsider == "sibling" else shop
    before = victim.rows()
    walk_api(Shop(shop.port, other.token, slug="victim", session=shop.session), victim)
    assert victim.rows() == before
    assert MARKER not in caplog.text


@pytest.mark.thorough
@pytest.mark.parametrize("side", ["staff", "customer"])
def test_a_member_with_too_low_a_role(victim, side):
    account = victim.customer.account if side == "customer" else None
    visitors = {role: member(victim.shop, account, role) for role in ("owner", "developer", "billing", "read_only")}
    before = victim.rows()
    for role, visitor in visitors.items():
        for name, address, _ in pages(victim):
            if PAGES[name] == ANYONE:
                continue
            sides, roles = PAGES[name]
            if sides in (side, "both") and role in (roles[side] if isinstance(roles, dict) else roles):
                assert visitor.get(address).status_code in (200, 302, 404, 409), (role, name)
            else:
                for answer in (visitor.get(address), visitor.post(address, FORM)):
                    assert (answer.status_code, MARKER.encode() in answer.content) == (403, False), (role, name)
    assert victim.rows() == before


@pytest.mark.thorough
def test_a_token_that_may_only_read(victim, shop):
    reader = Shop(shop.port, new_token(victim.shop.seller, ["read"]), slug="victim", session=shop.session)
    reader.get("seller")
    before = victim.rows()
    for name, parameters in routes():
        if family(name) in MANAGEMENT and name not in {*OTHER_PROGRAMS, "api-quote", "api-explain"}:
            path = victim.address(name, parameters).removeprefix("/api/v1/")
            assert {reader.api(method, path, {}).status_code for method in ("POST", "PUT", "PATCH", "DELETE")} == {403}
    assert victim.rows() == before
