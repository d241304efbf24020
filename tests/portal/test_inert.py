"""What people type or upload stays text and pixels, wherever it is shown."""

import base64
import csv
import io

import pytest
from PIL import Image, PngImagePlugin
from pypdf import PdfReader

from tests.billing.helpers import price
from tests.support.mail import body_of, pdf_text
from tests.support.pages import PASSWORD, member
from tests.support.shop import run_jobs

NAME = '=1+1"><blink>{{7|add:7}}</blink> **[x](y)**'


@pytest.fixture
def named(clock, shop):
    note = PngImagePlugin.PngInfo()
    note.add_text("Comment", NAME)
    Image.new("RGB", (8, 8)).save(logo := io.BytesIO(), "PNG", pnginfo=note)
    upload = base64.b64encode(logo.getvalue() + NAME.encode()).decode()
    shop.patch("seller", name=NAME, tagline=NAME, legal_details=NAME, logo=upload)
    shop.patch("seller/billing", payment_instructions=NAME)
    shop.plan("basic", name=NAME, description=NAME, price=price(10))
    customer = shop.customer(name=NAME)
    shop.patch(f"keys/{customer.key}", name=NAME)
    shop.post("subscribers", subscription=customer.subscription, external_id=NAME, user=NAME, unit=NAME)
    shop.post("tokens", name=NAME, scopes=["read"])
    customer.call()
    run_jobs()
    return customer


@pytest.mark.parametrize("side", ["staff", "customer"])
def test_on_every_page_that_links_lead_to(shop, named, side):
    visitor = member(shop, named.account if side == "customer" else None, name=NAME)
    waiting, seen = ["/dashboard"], set()
    while waiting:
        if (path := waiting.pop()) in seen:
            continue
        seen.add(path)
        page = visitor.get(path)
        if page["Content-Type"].startswith("text/html"):
            html = page.content.decode()
            assert "<blink" not in html, path
            assert html.count("&lt;blink&gt;14") == 0, path
            links = (part.partition('"')[0] for part in html.split('href="')[1:])
            waiting += [link for link in links if link.startswith("/") and not link.startswith(("/static", "/api"))]
    assert {f"/customers/{named.account}/erase", f"/invoices/{named.invoices()[0]['id']}"} <= seen


def test_in_mails_and_their_pdfs(shop, named, mailbox):
    owner = member(shop, named.account, name=NAME)
    owner.submit("/team/invite", email="guest@example.com", role="billing")
    owner.submit("/safety/email", email="guest@example.com", current_password=PASSWORD)
    (invoice,) = mailbox.to(named.email)
    for mail in (invoice, *mailbox.to("guest@example.com")):
        assert (NAME in body_of(mail), "<blink" in body_of(mail, "html")) == (True, False)
        assert [sender.display_name for sender in mail["From"].addresses] == [NAME]
    pdf = next(invoice.iter_attachments()).get_content()
    assert NAME in pdf_text(pdf)
    assert not any(page.annotations for page in PdfReader(io.BytesIO(pdf)).pages)


def test_in_spreadsheets(shop, named):
    for path in ("/customers.csv", "/invoices/books.csv"):
        rows = csv.reader(io.StringIO(member(shop).get(path).content.decode()))
        assert {cell for row in rows for cell in row if "blink" in cell} == {f"'{NAME}"}


def test_a_logo_is_served_as_pixels_alone(shop, named):
    logo = shop.http("GET", "/logo.png")
    assert (logo.headers["Content-Type"], logo.headers["X-Content-Type-Options"]) == ("image/png", "nosniff")
    assert b"blink" not in logo.content
