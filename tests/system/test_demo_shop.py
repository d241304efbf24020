"""The demo's sample shop as a visitor finds it, with the stand-ins for cards and for signing in."""

import re
import shlex
import subprocess
import sys
from decimal import Decimal
from html import unescape

import pytest

from tests.support.installation import Installation
from tests.support.shop import Shop, web_session
from tests.support.waiting import eventually, free_port, program

pytestmark = [pytest.mark.no_sql, pytest.mark.thorough, pytest.mark.xdist_group("demo")]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """A demo at its second start, on another port. Its environment names a Stripe and a proxy that are not there."""
    installation = Installation(tmp_path_factory.mktemp("demo"))
    nowhere = f"http://127.0.0.1:{free_port()}"
    installation.environment |= {"TOLLHOUSE_STRIPE_URL": nowhere, "http_proxy": nowhere}
    try:
        installation.start("demo")
        assert "WARNING" not in installation.log
        installation.stop()
        installation.port = free_port()
        installation.url = f"http://localhost:{installation.port}"
        installation.start("demo")
        del installation.environment["TOLLHOUSE_STRIPE_URL"], installation.environment["http_proxy"]
        installation.environment["TOLLHOUSE_HOME"] = str(installation.home / "demo")
        yield installation
        assert "Traceback" not in installation.log
    finally:
        installation.stop()


@pytest.fixture(scope="module")
def sample_shop(demo):
    with Shop(demo.port, demo.output_of("token").strip()) as shop:
        yield shop


@pytest.fixture
def visitor():
    with web_session() as session:
        yield session


def send_form(visitor, url, **fields):
    page = visitor.get(url)
    token = re.search(r'csrfmiddlewaretoken" value="(\w+)', page.text)[1]
    return visitor.post(url, {"csrfmiddlewaretoken": token, **fields})


def sign_in(visitor, demo, email):
    send_form(visitor, f"{demo.url}/sign-in", email=email, password=re.search(r"password (\S+)", demo.log)[1])


def go_to_provider(visitor, demo):
    page = visitor.get(f"{demo.url}/sign-in").text
    return visitor.get(demo.url + unescape(re.search(r'href="([^"]+)"[^>]*>Continue with Sample ID', page)[1]))


def test_every_printed_line_works(demo):
    program("curl")
    lines = re.findall(r"curl .*", demo.log)
    assert len(lines) == 4
    for line in lines:
        assert "sample" in subprocess.check_output([*shlex.split(line), "-sf", "--noproxy", "*"], text=True, timeout=60)


def test_the_history_has_customers_in_many_states_and_invoices_in_order(sample_shop):
    standings = {one["standing"] for one in sample_shop.get("subscriptions")["results"]}
    assert standings >= {"active", "expiring", "expired"}
    invoices = sorted(sample_shop.get("invoices")["results"], key=lambda one: one["number"])
    dates = [one["issued_at"] for one in invoices if one["number"].startswith("INV")]
    assert len(dates) > 10
    assert dates == sorted(dates)


def test_staff_find_each_feature_in_use(demo, visitor):
    sign_in(visitor, demo, "staff@example.com")
    wanted = {
        "/customers": ("Sample Old Hand",),
        "/invoices": ("CN-000002", "Awaits payment"),
        "/catalog": ("Retired", "WebSocket", "JSON-RPC"),
        "/resellers": ("harbour.localhost", "Awaits approval"),
        "/team": ("Invited",),
        "/tokens": ("Sample accounting export",),
        "/settings/sign-in": ("with 1 user",),
        "/settings/billing": ("Reverse charge", "SAMPLE20"),
        "/traffic/workflows/match": ("sample-friendly",),
        "/traffic/log?q=live": ("quotes/v1/live",),
    }
    for path, texts in wanted.items():
        page = visitor.get(demo.url + path).text
        assert [text for text in texts if text not in page] == [], path
    eventually(lambda: "Delivered" in visitor.get(f"{demo.url}/settings/webhooks").text)
    mails = demo.home / "demo/mail"
    for subject in (b"Your card could not be charged", b"Classic is being retired", b"Der_Preis_von_Desktop"):
        eventually(lambda subject=subject: any(subject in mail.read_bytes() for mail in mails.glob("*.eml")))


def test_the_sample_provider_signs_in_a_customer_and_never_staff(demo, visitor):
    page = go_to_provider(visitor, demo)
    assert "stand-in" in page.text
    assert visitor.post(page.url, {"choice": "staff@example.com"}).status_code == 400
    assert "Sample Analytics" in visitor.post(page.url, {"choice": "customer@example.com"}).text


def test_the_sample_provider_leads_a_newcomer_to_registration(demo, visitor):
    page = visitor.post(go_to_provider(visitor, demo).url, {"choice": "newcomer@example.com"})
    assert page.url == f"{demo.url}/register/provider"


def test_a_saved_sample_card_pays_a_charge_and_the_failing_one_is_declined(demo, sample_shop, visitor):
    sign_in(visitor, demo, "lab@example.com")
    (account,) = [one["id"] for one in sample_shop.get("accounts")["results"] if one["email"] == "lab@example.com"]
    for card, outcome in (("0341", "could not be charged"), ("4242", "Sample Card ending in 4242")):
        checkout = send_form(visitor, f"{demo.url}/card/save")
        assert "no money moves" in checkout.text
        assert "Your card is saved" in visitor.post(checkout.url, {"choice": card}).text
        charge = sample_shop.post(
            f"accounts/{account}/charges", description="Help", amount="5", currency="USD", when="now"
        )
        url = f"{demo.url}/invoices/{charge['invoice']}"
        eventually(lambda url=url, outcome=outcome: outcome in visitor.get(url).text)


def test_a_card_payment_of_the_first_start_can_be_refunded(sample_shop):
    payments = sample_shop.get("payments")["results"]
    assert "-10.00" in [one["amount"] for one in payments]
    oldest = min((one for one in payments if "4242" in one["reference"]), key=lambda one: one["created_at"])
    before = Decimal(sample_shop.get(f"invoices/{oldest['invoice']}")["amount_paid"])
    sample_shop.post(f"payments/{oldest['id']}/refunds", amount="3")
    eventually(lambda: Decimal(sample_shop.get(f"invoices/{oldest['invoice']}")["amount_paid"]) == before - 3)


def test_any_other_command_on_the_demos_folder_has_the_stand_in_for_stripe(demo):
    command = [sys.executable, "-c", "from portal.settings import STRIPE_URL; print(STRIPE_URL)"]
    url = subprocess.check_output(command, env=demo.environment, cwd=demo.folder, text=True, timeout=60).strip()
    assert url.startswith("http://127.0.0.1:")
    with web_session() as session:
        assert "stand-in" in session.get(f"{url}/v1/customers/cus_unknown").json()["error"]["message"]


def test_the_sample_calculator_takes_a_batch(demo, sample_shop):
    secret = re.findall(r"Bearer (\w+)", demo.log)[1]
    batch = [{"jsonrpc": "2.0", "id": name, "method": name, "params": [2, 5]} for name in ("add", "multiply")]
    results = sample_shop.http("POST", "/gw/calculator/v1/rpc", {"X-API-Key": secret}, json=batch).json()
    assert {one["id"]: one["result"] for one in results} == {"add": 7, "multiply": 10}
