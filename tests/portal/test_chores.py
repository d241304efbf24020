"""Mailing customers, rewording mails, terms, viewing as a customer, and finding things."""

import re

from tests.billing.helpers import at, price
from tests.support.mail import body_of
from tests.support.pages import Visitor, member, text_of
from tests.support.shop import run_jobs


def test_a_mailing_is_previewed_with_its_count_and_reaches_only_the_plans_customers(shop, mailbox):
    shop.plan("large")
    chosen, other = shop.customer("large", name="Chosen"), shop.customer()
    staff = member(shop)
    mail = {"to": "plan:large", "subject": "News", "text": "Dear {customer},\r\n\r\n<b>Hi</b>"}
    preview = staff.post("/customers/mail", mail)
    assert "1 customer will get this. For Chosen it reads: News Dear Chosen," in text_of(preview)
    send = re.search(r'name="send" value="(\w+)"', preview.content.decode())[1]
    assert staff.post("/customers/mail", mail | {"to": "all", "send": send}).status_code == 200
    assert mailbox.to(chosen.email) == []
    staff.submit("/customers/mail", **mail, send=send)
    (sent,) = mailbox.to(chosen.email)
    assert "&lt;b&gt;Hi" in body_of(sent, "html")
    assert shop.post("mailings", subject="A", text="B", service="echo", dry_run=True) == {"recipients": 2}
    assert mailbox.to(other.email) == []


def test_a_dry_run_that_a_route_does_not_have_is_refused_and_not_done_for_real(shop, customer, mailbox):
    for route, body in [
        ("mailings", {"subject": "A", "text": "B"}),
        ("accounts", {"name": "Tried", "email": "tried@example.com"}),
    ]:
        assert list(shop.api("POST", f"{route}?dry_run=true", body).json()["errors"]) == ["dry_run"]
    assert mailbox.to(customer.email) == []
    assert [account["id"] for account in shop.get("accounts")["results"]] == [customer.account]
    assert shop.post("accounts?dry_run=false", name="Meant", email="meant@example.com")["name"] == "Meant"


def test_a_mail_has_the_sellers_wording_which_is_never_run_as_a_template(clock, shop, mailbox):
    staff = member(shop, email="staff@example.com")
    page = "/settings/mails/edit?mail=invoice"
    for wrong in ("{{ seller.id }}", "{seller.__class__}", "{% debug %}"):
        assert staff.post(page, {"text": wrong}).status_code == 400
    wording = {"subject": "Rechnung {number}", "text": "Hallo {customer}, {total}\n\n{standard_text}"}
    staff.post(page, wording | {"test": ""})
    assert mailbox.subjects("staff@example.com") == ["Test: Rechnung INV-000123"]
    staff.submit(page, **wording)
    shop.plan("basic", price=price(10))
    customer = shop.customer(name="{seller}")
    shop.post(f"invoices/{customer.invoices()[0]['id']}/void")
    run_jobs()
    mails = {mail["Subject"].split()[0]: body_of(mail) for mail in mailbox.to(customer.email)}
    assert mails.keys() == {"Rechnung", "Credit"}
    assert "Hallo {seller}, $10.00" in mails["Rechnung"]
    assert "is attached" in mails["Rechnung"]


def test_terms_are_accepted_before_a_plan_is_taken_and_asked_for_again_after_a_change(shop):
    account = shop.account()["id"]
    owner, staff = member(shop, account, email="owner@example.com"), member(shop)
    shop.plan("basic")
    staff.submit("/settings/terms/publish", text="Be <b>nice</b>.")
    assert "Be <b>nice</b>." in Visitor(shop.host).read("/terms")
    asked = owner.submit("/plans/basic/subscribe")
    assert shop.list("subscriptions") == []
    owner.submit(owner.submit(asked))
    assert len(shop.list("subscriptions")) == 1
    shop.post("terms", text="Be nicer.")
    assert "Our terms have changed" in owner.read("/dashboard")
    assert "1 customer has not accepted it" in staff.read("/settings/terms")
    assert [(one["version"], one["accepted_by"]) for one in shop.list("terms-acceptances")] == [
        (1, "owner@example.com")
    ]


def test_staff_view_the_portal_as_a_customer_read_only_marked_and_audited(shop):
    customer, other = shop.customer(name="Seen"), shop.customer()
    staff = member(shop)
    staff.submit(f"/customers/{customer.account}/view")
    for path in ("/", "/dashboard", "/invoices", "/team", f"/subscriptions/{customer.subscription}"):
        assert "You are viewing the portal as Seen" in staff.read(path)
    assert staff.get(f"/subscriptions/{other.subscription}").status_code == 404
    assert staff.get("/safety").status_code < 500
    for path in (f"/subscriptions/{customer.subscription}/cancel", "/team/leave", "/dashboard"):
        assert staff.post(path).status_code == 403
    assert "Account page viewed" in member(shop, customer.account).read("/audit-log")
    assert staff.submit("/stop-viewing") == f"/customers/{customer.account}"
    assert "viewing the portal" not in staff.read("/customers")


def test_lists_are_filtered_and_sorted_and_a_plan_leads_to_its_customers(clock, shop):
    shop.plan("large", price=price(10))
    shop.customer("large", name="Zebra").pay()
    shop.customer("large", name="Apple")
    shop.customer(name="Mango")
    clock.move_to(at(2, 10))
    staff = member(shop)

    def names(path):
        return re.findall("Zebra|Apple|Mango", staff.read(path))

    assert "2 customers" in staff.read("/catalog")
    assert names("/customers?plan=large&sort=name") == ["Apple", "Zebra"]
    assert names("/customers?state=overdue") == names("/invoices?status=overdue") == ["Apple"]
    assert names("/invoices?status=paid&sort=nonsense") == ["Zebra"]


def test_a_plans_card_is_previewed_without_saving(shop):
    plan = {"name": "Draft", "currency": "USD", "fee": "12", "every": "month", "preview": ""}
    assert "once you save Draft $12" in text_of(member(shop).post("/catalog/new-plan", plan))
    assert "draft" not in [one["slug"] for one in shop.list("plans")]


def test_a_plain_shop_sees_no_unused_tabs_but_sees_lost_mail_and_failed_calls(shop, customer, upstream):
    upstream.answers(500)
    customer.call()
    run_jobs()
    staff = member(shop)
    log = staff.read("/traffic/log")
    assert "Upstream failed" in log
    assert not re.search("Sessions|Subscribers|Workflows", log)
    assert "Mail reaches nobody" in staff.read("/dashboard")
    shop.post("gateways", name="Edge", plugin="header", options={"header": "X-Who"})
    assert "Sessions Subscribers" in staff.read("/traffic/log")


def test_a_new_version_is_offered_the_number_after_the_highest(shop):
    versions = {name: {"upstream": shop.upstream_url} for name in ("v0", "v1", "beta")}
    shop.post("catalog", services={"echo": {"versions": versions}})
    assert 'name="version" value="v2"' in member(shop).get("/services/echo/new-version").content.decode()
