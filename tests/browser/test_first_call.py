import threading

import pytest
from httpbin import app as httpbin
from playwright.sync_api import expect
from werkzeug.serving import make_server

from tests.support.browser import create_key, fill, press, register, take_key, unfold
from tests.support.pages import PASSWORD
from tests.support.shop import refusal, web_session

pytestmark = pytest.mark.no_sql

CATALOG = """\
services:
  httpbin:
    name: httpbin
    versions: {v1: {upstream: "UPSTREAM"}}
plans:
  free: {name: Free, services: [httpbin], quota: {calls: 100}}
  wholesale: {name: Wholesale, services: [httpbin], resale: true, public: false}
"""


DESCRIPTION = """\
openapi: 3.0.3
paths:
  /anything/{word}:
    post:
      parameters: [{name: word, in: path, required: true}]
      requestBody: {content: {application/json: {schema: {properties: {size: {type: integer, example: 3}}}}}}
"""


@pytest.fixture
def new_operator(installation, new_page):
    """The operator, from the link that the first start prints, and the address of its API."""
    server = make_server("127.0.0.1", 0, httpbin, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    installation.start()
    page = new_page()
    page.goto(installation.log.split()[-1])
    fill(page, business="Sample Vendor", name="Sample operator", email="operator@example.com", password=PASSWORD)
    press(page, "Create my sign-in")
    yield page, f"http://127.0.0.1:{server.server_port}"
    server.shutdown()


@pytest.fixture
def operator_page(new_operator):
    page, upstream = new_operator
    page.get_by_role("link", name="Catalog").click()
    press(page, "Edit as YAML")
    fill(page, catalog=CATALOG.replace("UPSTREAM", upstream))
    press(page, "Save")
    expect(page.get_by_text("The catalog is saved.")).to_be_visible()
    return page


@pytest.mark.thorough
def test_an_operator_gets_from_an_empty_install_to_a_paid_call_by_forms_alone(installation, new_operator, new_page):
    page, upstream = new_operator
    press(page, "Put your API behind the gateway")
    fill(page, name="Sample API", upstream=upstream)
    description = {"name": "api.yaml", "mimeType": "text/yaml", "buffer": DESCRIPTION.encode("utf-16")}
    page.get_by_label("OpenAPI file").set_input_files(description)
    press(page, "Save and test")
    expect(page.get_by_text("answers, with status 200")).to_be_visible()
    press(page, "New plan")
    unfold(page)
    fill(page, name="Pro", slug="pro", currency="USD", fee="49")
    page.get_by_label("Sample API").check()
    press(page, "Save plan")
    press(page, "see what else your shop needs")
    press(page, "Say how customers pay you")
    fill(page, payment_instructions="IBAN XX00 1234")
    press(page, "Save")

    customer = new_page()
    register(customer, installation.url, "customer@example.com", installation.next_link)
    press(customer, "Choose a plan")
    press(customer, "Choose Pro")
    customer.get_by_role("main").get_by_role("button").click()
    press(customer, "Pay the invoice")
    expect(customer.get_by_text("IBAN XX00 1234")).to_be_visible()
    page.get_by_role("link", name="Invoices").click()
    press(page, "INV-000001")
    press(page, "Record a payment")
    press(page, "Record payment")

    customer.get_by_role("link", name="Dashboard").click()
    secret = create_key(customer)
    press(customer, "Sample API reference")
    customer.get_by_role("link", name="POST /anything/{word}").click()
    customer.get_by_label("Key", exact=True).select_option(label="Paste a secret instead")
    customer.get_by_label("Your secret").fill(secret)
    customer.get_by_label("word").fill("two words")
    press(customer, "Send")
    expect(customer.locator("output")).to_contain_text(["Status 200"])
    expect(customer.locator("output")).to_contain_text('"size": 3')
    expect(customer.locator("output")).to_contain_text("/anything/two%20words")
    page.get_by_role("link", name="Overview").click()
    expect(page.get_by_text("Monthly recurring revenue").locator("..")).to_contain_text("$49.00")


def call(installation, secret):
    with web_session() as session:
        return session.get(f"{installation.url}/gw/httpbin/v1/anything?n=1", headers={"X-API-Key": secret})


def calls_shown(page):
    return page.locator("[data-meter=calls]")


@pytest.mark.thorough
def test_a_customer_registers_subscribes_calls_sees_the_count_and_revokes(installation, operator_page, new_page):
    page = new_page()
    register(page, installation.url, "customer@example.com", installation.next_link)
    press(page, "Choose a plan")
    press(page, "Choose Free")
    press(page, "Subscribe")
    secret = take_key(page)
    expect(calls_shown(page)).to_have_text("0")

    echoed = call(installation, secret).json()
    assert (echoed["args"], echoed["headers"]["Tollhouse-Plan"]) == ({"n": "1"}, "free")
    assert secret not in str(echoed)
    expect(calls_shown(page)).to_have_text("1")

    press(page, "Revoke")
    press(page, "Revoke key")
    expect(page.get_by_text("First key is revoked.")).to_be_visible()
    assert refusal(call(installation, secret)) == (401, "credentials_invalid")
    operator_page.get_by_role("link", name="Customers").click()
    expect(operator_page.get_by_role("row", name="Sample Org")).to_contain_text("Free")


@pytest.mark.thorough
def test_a_resellers_customer_makes_a_call_that_is_counted_at_both_levels(installation, operator_page, new_page):
    operator_page.get_by_role("link", name="Customers").click()
    press(operator_page, "Add a customer")
    fill(operator_page, name="Acme", email="acme@example.com")
    operator_page.get_by_label("Invite this address").uncheck()
    press(operator_page, "Add customer")
    press(operator_page, "Add a subscription")
    operator_page.get_by_label("Plan").select_option(label="Wholesale")
    press(operator_page, "Subscribe")
    press(operator_page, "Acme")
    press(operator_page, "Make a reseller")
    press(operator_page, "Create reseller")

    reseller = new_page()
    reseller.goto(installation.next_link("acme@example.com"))
    fill(reseller, name="Sample founder", password=PASSWORD)
    press(reseller, "Join")
    press(reseller, "Make a plan")
    unfold(reseller)
    fill(reseller, name="Retail", slug="retail")
    reseller.get_by_label("httpbin").check()
    press(reseller, "Save plan")

    customer = new_page(viewport={"width": 375, "height": 700})
    register(customer, f"http://acme.localhost:{installation.port}", "customer@example.com", installation.next_link)
    press(customer, "Choose a plan")
    press(customer, "Choose Retail")
    press(customer, "Subscribe")
    assert call(installation, take_key(customer)).json()["headers"]["Tollhouse-Plan"] == "wholesale"
    expect(calls_shown(customer)).to_have_text("1")
    assert customer.evaluate("document.documentElement.scrollWidth") == 375

    operator_page.reload()
    expect(calls_shown(operator_page)).to_have_text("1")
    operator_page.get_by_role("link", name="Customers").click()
    expect(operator_page.get_by_role("main")).not_to_contain_text("Sample Org")
