import os
import subprocess

import pytest
from playwright.sync_api import expect

from tests.support.browser import fill, press
from tests.support.pages import PASSWORD, member
from tests.support.waiting import program

pytestmark = pytest.mark.no_sql


def authorize(page, oidc, subject):
    page.wait_for_url(f"{oidc.url}/**")
    page.get_by_placeholder("sub").fill(subject)
    page.get_by_role("button", name="Authorize").click()


@pytest.fixture
def local_page(new_page):
    """Pages that stay on loopback: the provider's own page names a stylesheet on another host."""

    def open_page():
        page = new_page()
        page.route(lambda url: url.startswith("https://"), lambda route: route.abort())
        return page

    return open_page


def run_the_shown_line(page):
    program("curl")
    line = page.locator(".snippets code").first.inner_text()
    subprocess.run(["sh", "-c", line], env={"PATH": os.environ["PATH"]}, capture_output=True, check=True, timeout=30)


@pytest.mark.thorough
def test_try_leads_through_the_mail_in_another_browser_to_a_line_that_works(shop, upstream, mailbox, local_page):
    acme = shop.reseller("acme")
    acme.plan("pro", trial="14d", price={"currency": "USD", "fee": 49})
    laptop, phone = local_page(), local_page()
    laptop.goto(f"http://{acme.host}")
    press(laptop, "Try Pro")
    expect(laptop.get_by_text("start the plan Pro")).to_be_visible()
    fill(laptop, name="Sample person", email="new@example.com", password=PASSWORD)
    press(laptop, "Create account")
    expect(laptop.get_by_role("heading", name="Check your mail")).to_be_visible()
    phone.goto(mailbox.link("new@example.com"))
    press(phone, "Confirm and sign in")
    press(phone, "Start trial")
    run_the_shown_line(phone)
    assert len(upstream.arrivals) == 1


@pytest.mark.thorough
def test_an_owner_adds_and_requires_a_provider_and_a_customer_registers_with_it(shop, upstream, oidc, local_page):
    shop.plan("pro", trial="14d", price={"currency": "USD", "fee": 49})
    member(shop, email="owner@example.com")
    owner = local_page()
    owner.goto(f"http://{shop.host}/settings")
    fill(owner, email="owner@example.com", password=PASSWORD)
    press(owner, "Sign in")
    press(owner, "Manage providers")
    press(owner, "Add OpenID Connect")
    expect(owner.locator("#redirect-uri")).to_have_text(f"http://{shop.host}/sign-in/callback")
    fill(owner, name="Sample ID", **oidc.client_for(shop))
    press(owner, "Add provider")
    owner.get_by_role("link", name="Safety").click()
    press(owner, "Connect")
    fill(owner, current_password=PASSWORD)
    press(owner, "Continue with Sample ID")
    authorize(owner, oidc, oidc.person("owner", "owner@example.com"))
    expect(owner.get_by_text("You can now sign in with Sample ID.")).to_be_visible()
    owner.goto(f"http://{shop.host}/settings/sign-in")
    press(owner, "Edit")
    owner.get_by_label("Require it of all staff").check()
    press(owner, "Save")
    press(owner, "Continue with Sample ID")
    authorize(owner, oidc, "owner")
    expect(owner.get_by_text("Required of staff")).to_be_visible()

    customer = local_page()
    # Another of the operator's hosts, from which the visitor must be moved to the one in the redirect URI.
    customer.goto(f"http://127.0.0.1:{shop.port}")
    press(customer, "Try Pro")
    press(customer, "Continue with Sample ID")
    authorize(customer, oidc, oidc.person("new", "new@example.com"))
    press(customer, "Create account")
    press(customer, "Start trial")
    run_the_shown_line(customer)
    assert len(upstream.arrivals) == 1
