import re
from datetime import timedelta
from html import unescape

from tests.support.mail import body_of, pdf_text
from tests.support.pages import PASSWORD, Visitor, member, text_of

PRICE = {"currency": "EUR", "fee": "1234.5", "usage": {"calls": {"model": "per_unit", "unit": "0.01"}}}
ENGLISH_WORDS = re.compile(r"\b(the|your?|and|is|are|of|for|with|this|to|not|from|it|by)\b", re.IGNORECASE)


def billed(shop, **options):
    shop.plan("pro", price=PRICE, quota={"calls": 5000}, rate="10/second")
    customer = shop.customer("pro", **options)
    return customer, customer.invoices()[0]


def language_of(response):
    return re.search(r'<html lang="(\w+)"', response.content.decode())[1]


def test_a_page_is_in_the_readers_language_or_the_accounts_or_the_sellers(shop, customer):
    owner, colleague = member(shop, customer.account), member(shop, customer.account)
    visitor, staff = Visitor(shop.host), member(shop)
    reseller = shop.reseller("north")
    shop.patch("seller", language="de")
    assert "Anmelden" in visitor.read("/")
    assert language_of(Visitor(reseller.host).get("/")) == "en"
    assert [language_of(staff.get(path)) for path in ("/", "/invoices", "/settings")] == ["de", "en", "en"]
    shop.patch(f"accounts/{customer.account}", language="es")
    assert owner.submit("/language", language="en", next="/invoices") == "/invoices"
    assert [language_of(one.get("/invoices")) for one in (owner, colleague)] == ["en", "es"]
    assert shop.get(f"users/{owner.user.id}")["language"] == "en"
    assert visitor.submit("/language", language="es", next="https://elsewhere.example/") == "/"
    assert "No hay nada en esta dirección" in text_of(visitor.get("/nothing"))
    assert visitor.post("/language", {"language": "fr"}).status_code == 400


def test_an_invoice_keeps_the_language_that_it_was_issued_in(shop, mailbox):
    shop.patch("seller", language="de")
    customer, invoice = billed(shop)
    assert mailbox.subjects(customer.email)[0].startswith("Rechnung INV-000001 von ")
    shop.patch(f"accounts/{customer.account}", language="es")
    owner = member(shop, customer.account)
    page = owner.read(f"/invoices/{invoice['id']}")
    assert "Descargar PDF" in page
    for text in (page, pdf_text(owner.get(f"/invoices/{invoice['id']}.pdf").content)):
        assert re.search(r"Pro: ein Monat.*Gesamt", text)
        assert "1.234,50 €" in text
    assert (invoice["language"], invoice["lines"][0]["description"]) == ("de", "Pro: one month")
    reissued = shop.post(f"invoices/{invoice['id']}/reissue")
    assert "Pro: un mes" in pdf_text(owner.get(f"/invoices/{reissued['id']}.pdf").content)
    [note] = shop.list("credit-notes")
    assert "Storniert Rechnung INV-000001" in pdf_text(owner.get(f"/invoices/{note['id']}.pdf").content)


def test_a_mail_is_in_its_recipients_language_and_not_the_senders(shop, customer, mailbox):
    shop.patch("seller", language="de")
    owner = member(shop, customer.account)
    shop.patch(f"users/{owner.user.id}/language", language="es")
    owner.submit("/team/invite", email="new@example.com", role="developer")
    [invitation] = mailbox.to("new@example.com")
    assert "Ihre Rolle dort: Entwickler." in " ".join(body_of(invitation).split())
    assert "Einladung annehmen" in body_of(invitation, "html")
    stranger = Visitor(shop.host)
    stranger.submit("/language", language="en")
    stranger.post("/reset", {"email": owner.user.email})
    assert mailbox.subjects(owner.user.email)[-1].startswith("Restablezca su contraseña")


def test_a_visitors_choice_lasts_through_registration_in_another_browser(shop, mailbox):
    visitor = Visitor(shop.host)
    visitor.submit("/language", language="de")
    visitor.post("/register", {"email": "neu@example.com", "name": "Neu", "organisation": "Neu", "password": PASSWORD})
    assert mailbox.subjects("neu@example.com")[0].strip().startswith("Bestätigen Sie")
    elsewhere = Visitor(shop.host)
    assert elsewhere.follow(mailbox.link("neu@example.com"), password=PASSWORD).status_code == 302
    assert language_of(elsewhere.get("/dashboard")) == "de"


def test_a_reworded_mail_keeps_its_words_around_the_translated_ones(shop, mailbox):
    shop.patch("seller", language="de")
    member(shop).submit(
        "/settings/mails/edit?mail=invoice", subject="Hello: {total}", text="Thanks.\n\n{standard_text}"
    )
    customer, _ = billed(shop)
    mail = mailbox.to(customer.email)[0]
    assert mail["Subject"] == "Hello: 1.234,50 €"
    assert re.search(r"Thanks\.\s+Im Anhang", body_of(mail))
    shop.post("seller/mail-wordings", kind="invoice", language="de", subject="Hallo: {number}", text="")
    german, spanish = shop.customer("pro"), shop.customer("pro")
    shop.patch(f"accounts/{spanish.account}", language="es")
    assert [mailbox.subjects(one.email)[0][:6] for one in (german, spanish)] == ["Hallo:", "Hello:"]


def test_programs_and_the_audit_trail_get_english(shop, customer):
    shop.patch("seller", language="de")
    owner = member(shop, customer.account)
    assert "Dieses Feld" in text_of(owner.post(f"/customers/{customer.account}/edit"))
    refused = shop.api(
        "PATCH", "seller", {"language": "fr"}, {"Accept-Language": "de", "Cookie": "tollhouse_language=de"}
    )
    assert refused.json()["errors"] == {"language": ['"fr" is not a valid choice.']}
    assert owner.get("/api/v1/me").json()["detail"].startswith("Send your secret")
    payer, _ = billed(shop)
    payer.pay()
    shop.plan("prepaid", price={**PRICE, "fee": 0, "prepaid": True})
    wallet_owner = shop.customer("prepaid")
    browser = member(shop, wallet_owner.account)
    [top_up] = set(re.findall(r'href="([^"]*/top-up[^"]*)"', browser.get("/dashboard").content.decode()))
    browser.submit(top_up, amount="1234,5")
    [entry] = [one for one in shop.list("audit-log") if one["action"] == "wallet.top_up_ordered"]
    assert entry["details"] == {"amount": "€1,234.50"}


def test_no_page_or_mail_of_a_german_customer_has_english_left(shop, mailbox, clock):
    shop.patch("seller", language="de")
    customer, _ = billed(shop)
    customer.call()
    owner = member(shop, customer.account, name="Muster")
    seen, waiting = set(), ["/", "/dashboard"]
    while waiting:
        response = owner.get(path := waiting.pop())
        if response.status_code != 200 or "html" not in response["Content-Type"]:
            continue
        page = response.content.decode()
        prose = unescape(re.sub(r"<(code|pre|textarea)\b.*?</\1>|<[^>]+>", " ", page, flags=re.DOTALL))
        # The audit trail stores a subscription's name in English, and German has no other name for that island.
        assert not ENGLISH_WORDS.findall(re.sub("Pro for Customer|Isle of Man", "", prose)), path
        links = set(re.findall(r'<a [^>]*href="(/[^"?#]*)', page)) - seen
        seen |= links
        waiting += links
    assert len(seen) > 25
    clock.shift(timedelta(days=25))
    mails = mailbox.to(customer.email)
    assert len(mails) > 1
    assert not [word for mail in mails for word in ENGLISH_WORDS.findall(mail["Subject"] + " " + body_of(mail))]


def test_built_in_meters_have_one_name_in_prices_and_quotas_in_each_language(shop):
    usage = {
        meter: {"model": "per_unit", "unit": "0.01"}
        for meter in ("ws_messages", "large_input_tokens", "cache_read_tokens")
    }
    shop.plan("basic", price={"currency": "USD", "usage": usage}, quota={"ws_messages": 9})
    english = Visitor(shop.host).read("/")
    assert all(name in english for name in ("WebSocket messages: $0.01", "9 WebSocket messages", "Large input tokens:"))
    shop.patch("seller", language="de")
    german = Visitor(shop.host).read("/")
    assert all(name in german for name in ("WebSocket-Nachrichten: je", "Eingabe-Tokens (large): je"))


def test_a_time_in_the_audit_trail_is_written_for_its_reader(clock, shop, customer):
    customer.change(ends_at="2031-03-04T05:06:07Z")
    assert "4 Mar 2031, 05:06 UTC" in member(shop, customer.account).read("/audit-log")
