from datetime import UTC, datetime, timedelta

import pytest
import time_machine
from playwright.sync_api import expect

from tests.support.browser import fill, press, register, take_key
from tests.support.mail import pdf_text
from tests.support.pages import PASSWORD, member
from tests.support.shop import refusal, run_jobs


def sign_in(page, url, email):
    page.goto(f"{url}/sign-in")
    fill(page, email=email, password=PASSWORD)
    press(page, "Sign in")
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


@pytest.mark.thorough
def test_a_trial_goes_through_invoice_grace_cut_off_and_payment_to_a_working_call(shop, mailbox, new_page):
    shop.plan("pro", trial="14d", price={"currency": "USD", "fee": 49})
    shop.patch("seller/billing", payment_instructions="IBAN XX00 1234")
    member(shop, email="staff@example.com")
    url, page = f"http://{shop.host}", new_page()
    register(page, url, "customer@example.com", mailbox.link)
    press(page, "Choose a plan")
    press(page, "Try Pro")
    press(page, "Start trial")
    secret = take_key(page)
    press(page, "Go on with Pro")
    press(page, "Go on")
    expect(page.get_by_text("and then it goes on")).to_be_visible()

    def call():
        return shop.http("GET", "/gw/echo/v1/x", {"X-API-Key": secret})

    with time_machine.travel(datetime.now(UTC) + timedelta(days=14)) as clock:
        run_jobs()
        sign_in(page, url, "customer@example.com")
        press(page, "Pay the invoice")
        expect(page.get_by_text("IBAN XX00 1234")).to_be_visible()
        with page.expect_download() as download:
            press(page, "Download PDF")
        assert "$49.00" in pdf_text(download.value.path().read_bytes())

        clock.shift(timedelta(days=14))
        sign_in(page, url, "customer@example.com")
        expect(page.get_by_text("Calls still work until")).to_be_visible()
        assert call().headers["Tollhouse-Standing"] == "grace"

        clock.shift(timedelta(days=2))
        page.reload()
        expect(page.get_by_text("calls are refused until it is paid")).to_be_visible()
        assert refusal(call()) == (402, "subscription_expired")

        staff = new_page()
        sign_in(staff, url, "staff@example.com")
        press(staff, "1 invoice")
        press(staff, "INV-000001")
        press(staff, "Record a payment")
        press(staff, "Record payment")
        expect(staff.get_by_text("The payment is recorded.")).to_be_visible()
        assert call().status_code == 200
        page.reload()
        expect(page.get_by_text("Active", exact=True)).to_be_visible()


def test_choosing_a_second_plan_shows_its_cost_and_changes_the_first(shop, new_page):
    shop.plan("basic", price={"currency": "USD", "fee": 10})
    shop.plan("pro", price={"currency": "USD", "fee": 49})
    customer = shop.customer()
    member(shop, customer.account, email="customer@example.com")
    page = new_page()
    sign_in(page, f"http://{shop.host}", "customer@example.com")
    page.get_by_role("link", name="Plans").click()
    press(page, "Choose Pro")
    expect(page.get_by_role("radio", name="You pay $39.00")).to_be_checked()
    press(page, "Confirm")
    expect(page.get_by_text("You are on Pro.")).to_be_visible()
    assert [subscription["plan"] for subscription in shop.list("subscriptions")] == ["pro"]
