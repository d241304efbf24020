from datetime import timedelta
from urllib.parse import urlsplit

import pytest
from django.utils import timezone

from tests.support.pages import PASSWORD, Visitor, member
from tests.support.shop import refusal


@pytest.fixture
def reseller(shop):
    shop.service("private", upstream_headers={"X-Secret": "hidden-value"})
    return shop.reseller("acme", roles=["reader"])


def test_a_reseller_needs_a_resale_plan_and_a_free_name(shop, customer, reseller):
    assert "account" in shop.api("POST", "resellers", {"account": customer.account, "slug": "new"}).json()["errors"]
    candidate = shop.customer("for-acme")
    for slug in ("acme", "www", "a.b", "-a"):
        assert "slug" in shop.api("POST", "resellers", {"account": candidate.account, "slug": slug}).json()["errors"]
    assert shop.post("resellers", account=candidate.account, slug="New")["url"] == f"http://new.localhost:{shop.port}"


def test_a_resale_plan_has_no_seats(shop):
    answer = shop.api("POST", "catalog", {"plans": {"wholesale": {"resale": True, "seats": 3}}})
    assert list(answer.json()["errors"]) == ["plans.wholesale.seats"]


def test_a_reseller_sells_only_what_it_buys_and_never_sees_an_upstream(shop, reseller, upstream):
    for terms in ({"services": ["private"]}, {"roles": ["admin"]}):
        assert reseller.api("POST", "plans", {"slug": "more", **terms}).status_code == 400
    services = {"services": {"echo": {"versions": {"v1": {"upstream": upstream.url}}}}}
    assert refusal(reseller.api("POST", "catalog", services)) == (403, "permission_denied")
    assert refusal(reseller.api("DELETE", "services/echo")) == (403, "permission_denied")
    staff = member(reseller)
    seen = [reseller.api("GET", path).text for path in ("catalog", "services", "services/echo", "audit-log")]
    seen += [staff.get(path).text for path in ("/", "/catalog", "/catalog/edit", "/catalog/new-plan", "/dashboard")]
    for text in seen:
        assert not [secret for secret in (upstream.url, "hidden-value", "Private") if secret in text]


def test_the_parent_cannot_redirect_or_read_the_first_invitation(shop, reseller, mailbox):
    founder, account = reseller.wholesale.email, reseller.wholesale.account
    shop.patch(f"accounts/{account}", email="parent@example.com")
    shop.post(f"resellers/{reseller.seller.id}/invitation")
    sideways = shop.api("POST", "invitations", {"account": account, "email": "parent@example.com", "role": "owner"})
    assert (sideways.status_code, shop.list("invitations"), mailbox.to("parent@example.com")) == (403, [], [])
    link = mailbox.link(founder)
    assert urlsplit(link).netloc == reseller.host
    assert urlsplit(link).query not in str(shop.list("audit-log"))
    owner = Visitor(reseller.host)
    owner.follow(link, name="Sample founder", password=PASSWORD)
    assert "Overview" in owner.read("/dashboard")
    assert shop.api("POST", f"resellers/{reseller.seller.id}/invitation").status_code == 409


def test_support_access_is_read_only_audited_and_ends_when_withdrawn(shop, reseller):
    reseller.account("Hidden Customer")
    owner, parent, opening = (
        member(reseller),
        member(shop, email="parent@example.com"),
        f"/resellers/{reseller.seller.id}/support",
    )
    assert parent.post(opening).status_code == 403
    owner.submit("/settings/support", hours=1)
    helper, link = Visitor(reseller.host), urlsplit(parent.submit(opening))
    helper.get(f"{link.path}?{link.query}")
    assert "Hidden Customer" in helper.read("/customers")
    assert helper.post("/tokens/new", {"name": "x", "scopes": ["write"]}).status_code == 403
    (use,) = reseller.list("audit-log?action=support.used")
    assert (use["actor_name"], use["details"]) == ("parent@example.com (Tollhouse)", {"page": "/customers"})
    owner.submit("/settings/support", hours=0)
    assert not helper.is_signed_in


def test_support_access_by_api_ends_by_itself_and_reaches_one_level_only(clock, shop, reseller):
    below = reseller.reseller("below")
    for seller in (reseller, below):
        seller.patch("seller", support_until=(timezone.now() + timedelta(hours=1)).isoformat())
    support = {"Tollhouse-Support": reseller.seller.id}
    assert [account["name"] for account in shop.api("GET", "accounts", headers=support).json()["results"]] == ["Below"]
    assert shop.api("POST", "tokens", {"name": "x", "scopes": ["write"]}, support).status_code == 403
    assert shop.api("GET", "accounts", headers={"Tollhouse-Support": below.seller.id}).status_code == 404
    clock.shift(timedelta(hours=1))
    assert shop.api("GET", "accounts", headers=support).status_code == 403


def test_a_reseller_is_led_to_a_page_where_it_can_sign_in(shop, reseller, mailbox):
    wholesale = reseller.wholesale
    mailbox.to(wholesale.email)
    wholesale.change(ends_at=(timezone.now() - timedelta(hours=1)).isoformat())
    assert mailbox.link(wholesale.email) == f"http://{reseller.host}/dashboard"
    member(reseller).submit("/wholesale/sign-in")
    at_parent = Visitor(shop.host)
    at_parent.follow(mailbox.link(wholesale.email), name="Sample founder", password=PASSWORD)
    assert "For-Acme" in at_parent.read("/dashboard")


def test_names_do_not_clash_across_sellers(shop, reseller):
    for seller in (shop, reseller):
        member(seller, email="same@example.com")
        assert seller.api("POST", "plans", {"slug": "same"}, {"Idempotency-Key": "same"}).status_code == 201
