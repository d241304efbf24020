"""SECRET_KEY has changed with no fallback: nothing crashes, and each stored secret can be entered again."""

import re

import pytest
from django.urls import reverse

from tests.billing.test_cards import collect, save_card, statuses, stripe  # noqa: F401
from tests.portal.firewall_routes import MANAGEMENT, OTHER_PROGRAMS
from tests.support.gateways import Gateway
from tests.support.pages import member, text_of
from tests.support.planted import family, pages, routes
from tests.support.shop import refusal, run_jobs

NEW_KEY = "a-new-sample-key-" * 4
STRIPE = {"secret_key": "sk_test_sample", "webhook_secret": "whsec_sample"}
MAIL_SERVER = {"host": "127.0.0.1", "port": 1, "security": "none", "username": "sample"}


def directory(subscription):
    return {"url": "ldap://127.0.0.1:1", "base": "dc=example", "subscription": subscription}


@pytest.mark.thorough
def test_no_page_or_route_crashes(shop, victim, settings):
    reseller, ids = victim.shop, victim.ids
    shop.service(upstream_headers={"X-Secret": "old"})
    assert reseller.api("PUT", "seller/stripe", STRIPE).ok
    assert reseller.api("PUT", f"gateways/{ids['gateway_id']}/directory", directory(ids["subscription_id"])).ok
    settings.SECRET_KEY = NEW_KEY
    answered = {}
    for side, visitor in (("staff", member(reseller)), ("customer", member(reseller, ids["account_id"]))):
        visitor.raise_request_exception = False
        answered |= {(side, name): visitor.get(address).status_code for name, address, _ in pages(victim)}
    answered["save-card"] = visitor.post(reverse("save-card")).status_code
    for name, parameters in routes():
        if family(name) in MANAGEMENT and name not in OTHER_PROGRAMS:
            answered[name] = reseller.api("GET", victim.address(name, parameters).removeprefix("/api/v1/")).status_code
    owner = member(shop)
    owner.raise_request_exception = False
    for path in ("/catalog/edit", "/services/echo/v1/edit", "/docs/echo/v1", "/docs/echo/v1/openapi.json"):
        assert (path, owner.get(path).status_code) == (path, 200)
    assert [place for place, status in answered.items() if status >= 500] == []


def test_one_versions_headers_are_entered_again_and_the_others_stay_closed(shop, customer, upstream, settings):
    version = {"upstream": upstream.url, "upstream_headers": {"X-Secret": "old"}}
    shop.post("catalog", services={"echo": {"versions": {"v1": version, "v2": version}}})
    old_key, settings.SECRET_KEY = settings.SECRET_KEY, NEW_KEY
    owner = member(shop)
    assert "Enter them again" in owner.read("/services/echo/v1/edit")
    assert refusal(shop.api("GET", "catalog")) == (409, "conflict")
    shop.post("services", slug="echo", version="v3", upstream=upstream.url)
    owner.submit("/services/echo/v1/edit", name="Echo", upstream=upstream.url, upstream_headers="X-Secret: new")
    assert (customer.call().status_code, upstream.arrivals[-1].headers["X-Secret"]) == (200, "new")
    assert shop.http("GET", "/gw/echo/v2/x", {"X-API-Key": customer.secret}).status_code >= 500
    assert re.findall(r"headers of Echo (v\d)", owner.read("/settings")) == ["v2"]
    settings.SECRET_KEY_FALLBACKS = [old_key]
    assert "X-Secret: old" in shop.api("GET", "catalog").text


def test_the_catalog_page_leaves_out_what_it_cannot_show_whole(shop, upstream, settings):
    shop.service("locked", upstream_headers={"X-Secret": "old"})
    settings.SECRET_KEY = NEW_KEY
    page = member(shop).read("/catalog/edit")
    assert ("echo:" in page, "locked:" in page, "Left out here: Locked" in page) == (True, False, True)
    shop.post("catalog", workflows={"w": {"initial": "a", "transitions": [{"event": "e", "from": ["a"], "to": "a"}]}})
    shop.service("locked")
    assert "locked:" in shop.api("GET", "catalog").text


def test_a_gateways_options_and_directory_are_entered_again(shop, customer, settings):
    shop.post("subscribers", subscription=customer.subscription, external_id="ada")
    gateway, with_ldap = Gateway(shop), Gateway(shop, name="Campus")
    path = f"gateways/{with_ldap.id}/directory"
    assert shop.api("PUT", path, directory(customer.subscription)).ok
    settings.SECRET_KEY = NEW_KEY
    owner = member(shop)
    assert [listed["options_unreadable"] for listed in shop.list("gateways")] == [True, True]
    assert "options" in shop.api("PATCH", f"gateways/{gateway.id}", {"plugin": "basic"}).json()["errors"]
    for page in ("edit-gateway", "edit-directory"):
        assert "Enter them again" in owner.read(reverse(page, args=[with_ldap.id]))
    owner.submit(reverse("edit-gateway", args=[gateway.id]), name="A", header="X-Who", idle_seconds=60, enabled="on")
    assert gateway.call("ada").status_code == 200
    assert refusal(shop.api("GET", path)) == (409, "conflict")
    assert shop.api("PUT", path, directory(customer.subscription)).ok


def test_cards_wait_until_the_stripe_keys_are_entered_again(shop, customer, settings):
    assert shop.api("PUT", "seller/stripe", STRIPE).ok
    settings.SECRET_KEY = NEW_KEY
    owner = member(shop)
    assert refusal(shop.api("POST", f"accounts/{customer.account}/card", {})) == (409, "conflict")
    event = shop.http("POST", reverse("api-stripe-webhook", args=[shop.seller.id]), data=b"{}")
    assert refusal(event) == (503, "temporarily_unavailable")
    assert "Your Stripe keys" in owner.read("/dashboard")
    owner.submit(reverse("edit-stripe"), **STRIPE)
    assert "Your Stripe keys" not in owner.read("/dashboard")


def test_a_renewal_is_charged_once_the_stripe_keys_are_back(clock, shop, stripe, settings):  # noqa: F811
    customer = shop.customer()
    save_card(shop, stripe, customer)
    settings.SECRET_KEY = NEW_KEY
    collect()
    assert statuses(customer) == ["open"]
    assert shop.api("PUT", "seller/stripe", STRIPE).ok
    clock.shift(600)
    collect()
    assert (statuses(customer), len(stripe.charges)) == (["paid"], 1)


def test_the_mail_servers_password_must_be_entered_again(shop, settings):
    assert shop.api("PUT", "seller/mail-server", MAIL_SERVER | {"password": "old"}).ok
    settings.SECRET_KEY = NEW_KEY
    owner = member(shop)
    assert "Enter it again" in text_of(owner.post("/settings/mail", MAIL_SERVER))
    owner.submit("/settings/mail", **MAIL_SERVER, password="new")
    assert "SECRET_KEY" not in owner.read("/settings")


@pytest.mark.parametrize("way", ["page", "api"])
def test_a_webhooks_events_wait_for_a_new_secret(clock, shop, upstream, settings, way):
    webhook = shop.post("webhooks", url=upstream.url)["id"]
    settings.SECRET_KEY = NEW_KEY
    shop.account()
    run_jobs()
    assert (shop.list("deliveries")[0]["result"], upstream.arrivals) == ("Its secret cannot be read", [])
    if way == "page":
        assert "whsec_" in member(shop).post(f"/settings/webhooks/{webhook}/secret").text
    else:
        assert shop.post(f"webhooks/{webhook}/secret")["secret"].startswith("whsec_")
    clock.shift(10)
    run_jobs()
    assert shop.list("deliveries")[0]["result"] == "HTTP 200"


def test_mail_that_cannot_be_read_holds_up_no_other(shop, mailbox, settings):
    shop.post("invitations", email="before@example.com", role="billing")
    settings.SECRET_KEY = NEW_KEY
    shop.post("invitations", email="after@example.com", role="billing")
    assert len(mailbox.to("after@example.com")) == 1


def test_two_step_can_be_set_up_in_a_session_that_outlived_the_old_key(shop, settings):
    owner = member(shop)
    owner.read("/safety/two-step")
    settings.SECRET_KEY, settings.SECRET_KEY_FALLBACKS = NEW_KEY, [settings.SECRET_KEY]
    assert owner.is_signed_in
    settings.SECRET_KEY_FALLBACKS = []
    assert "Set up two-step sign-in" in owner.read("/safety/two-step")
