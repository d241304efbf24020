import io

import pytest

from billing.imports import actions
from tests.billing.helpers import at, price
from tests.support.pages import member, text_of
from tests.support.shop import close_periods, run_jobs

FILE = 'name,email,plan,paid_until\n"Müller, Söhne",a@example.com,basic,2030-03-20\nCafé Ltd,b@example.com,basic,\n'
ROWS = [("Müller, Söhne", "a@example.com", "2030-03-20T00:00:00+00:00"), ("Café Ltd", "b@example.com", None)]


@pytest.fixture(autouse=True)
def priced(clock, shop):
    shop.plan("basic", quota={"calls": 1}, price=price(10))


def send(shop, content, query=""):
    return shop.api("POST", f"imports{query}", data=content if isinstance(content, bytes) else content.encode())


def read(shop, content, query=""):
    answer = send(shop, content, f"?dry_run=true{query}")
    assert answer.ok, answer.text
    return [(row["name"], row["email"], row["paid_until"]) for row in answer.json()["summary"]["first_rows"]]


def dated(*dates):
    return "name,email,plan,paid_until\n" + "".join(
        f'N,{n}@example.com,basic,"{date}"\n' for n, date in enumerate(dates)
    )


def test_a_file_reads_the_same_however_it_was_saved(shop):
    untidy = "sep=;\r\nOur customers;;;\r\n\r\n Plan ;E-Mail Address;Paid Until;Company;Phone\r\n"
    untidy += "BASIC;A@Example.com;20.03.2030;Müller, Söhne;1\r\n;;;;\r\n"
    untidy += "Basic;b@example.com;;Café Ltd\r\n"
    tabs = FILE.replace(",", "\t").replace("Müller\t", "Müller,")
    for content in (
        *(FILE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        untidy,
        tabs.encode("utf-16-le"),
    ):
        assert read(shop, content) == ROWS
    for name, encoding in (("Общество Пример", "cp1251"), ("Zakład Łączności", "cp1250")):
        assert (
            read(shop, FILE.replace("Müller, Söhne", name).replace("é", "e").encode(encoding), f"&encoding={encoding}")[
                0
            ][0]
            == name
        )
    assert shop.list("accounts") == []


def test_dates_are_read_in_their_usual_spellings_and_an_unclear_order_is_asked_for(shop):
    for spelling in (
        "2030/03/20",
        "20/03/2030",
        "3/20/30",
        "20 March 2030",
        "Mar 20, 2030",
        "20-Mar-30",
        "47562",
        "2030-03-20 00:00:00",
    ):
        assert read(shop, dated(spelling))[0][2] == ROWS[0][2]
    assert "01/02/2030" in send(shop, dated("01/02/2030")).json()["errors"]["date_order"][0]
    assert [read(shop, dated("01/02/2030"), f"&date_order={order}")[0][2][:10] for order in ("dmy", "mdy")] == [
        "2030-02-01",
        "2030-01-02",
    ]
    assert read(shop, dated("01/02/2030", "02/28/2030"))[0][2][:10] == "2030-01-02"
    for wrong in ("March 2030", "soon", "2030-02-30", "12"):
        assert list(send(shop, dated(wrong)).json()["errors"]) == ["row 2, paid_until"]


def test_mistakes_come_by_row_and_column_and_nothing_is_imported(shop):
    errors = send(shop, FILE + ",nobody,basci,\nSmith, Jones,c@example.com,basic,2030-01-01\n").json()["errors"]
    assert {"row 4, name", "row 4, email", "row 4, plan", "row 5"} <= set(errors)
    assert "Did you mean 'basic'?" in errors["row 4, plan"][0]
    for content, said in (
        ("name,plan\nA,basic\n", "Missing: email"),
        (b"PK\x03\x04", "workbook"),
        ("name,email,plan\n", "no customer"),
    ):
        assert said in send(shop, content).json()["errors"]["file"][0]
    assert shop.list("accounts") == []


def test_nobody_is_billed_before_their_date_or_for_the_past_and_nobody_is_mailed(clock, shop, mailbox):
    assert send(shop, dated("2030-03-20", "2029-06-05")).json()["state"] == "done"
    assert (
        {held["standing"] for held in shop.list("subscriptions")},
        mailbox.to("0@example.com"),
        shop.list("invoices"),
    ) == ({"active"}, [], [])
    key = {"X-API-Key": shop.post("keys", subscription=shop.list("subscriptions")[0]["id"], name="New")["secret"]}
    for day in (at(1), at(2, 4), at(2, 21)):
        clock.move_to(day)
        statuses = [shop.http("GET", "/gw/echo/v1/x", key).status_code for _ in range(2)]
    assert statuses == [200, 429]
    shop.patch("seller/billing", terms_days=365)
    clock.move_to(at(3, 20))
    close_periods()
    assert sorted(invoice["lines"][0]["starts_at"][:10] for invoice in shop.list("invoices")) == [
        "2030-02-05",
        "2030-03-05",
        "2030-03-20",
    ]


def test_a_repeat_and_an_export_change_nothing(shop):
    send(shop, FILE + "=Formula,c@example.com,basic,\n")
    exported = shop.api("GET", "customers.csv").content
    for again in (FILE.upper(), exported):
        assert send(shop, again).json()["summary"]["new_subscriptions"] == 0
    reseller = shop.reseller("acme")
    reseller.plan("basic")
    assert {name for name, *_ in read(reseller, exported)} == {"Müller, Söhne", "Café Ltd", "=Formula"}


def test_in_the_browser_a_preview_comes_first_and_a_large_file_goes_to_the_worker(shop, mailbox, monkeypatch):
    monkeypatch.setattr(actions, "AT_ONCE", 1)
    staff = member(shop, role="billing")
    assert "Row 4, email: Give one" in text_of(
        staff.post("/imports/new", {"file": io.BytesIO(f"{FILE}A,b,basic".encode())})
    )
    page = staff.submit("/imports/new", file=io.BytesIO(FILE.encode()), invite="on")
    assert ("Müller, Söhne" in staff.read(page), shop.list("accounts")) == (True, [])
    staff.submit(page)
    assert "0 of 2 written" in staff.read(page)
    run_jobs()
    assert ("is finished" in staff.read(f"{page}?progress"), len(shop.list("accounts"))) == (True, 2)
    assert mailbox.subjects("a@example.com") == ["You are invited to Tollhouse"]


def test_the_page_speaks_of_plans_and_dates_as_people_do(shop):
    shop.patch("plans/basic", name="API Starter")
    staff, content = member(shop), dated(*["01/02/2030"] * 11).encode()
    asked = staff.post("/imports/new", {"file": io.BytesIO(content)}).context["form"].errors["date_order"]
    assert asked == ["Is the day or the month first in 01/02/2030? Say which here, and choose the file again."]
    preview = staff.read(staff.submit("/imports/new", file=io.BytesIO(content), date_order="dmy"))
    assert "API Starter 1 Feb 2030 These are the first 10 of 11." in preview


def test_an_imported_wholesale_subscription_serves_the_resellers_customers_on_their_next_call(shop):
    reseller = shop.reseller("acme", dates={"starts_at": "2029-10-01T00:00:00Z"})
    customer = reseller.customer("retail")
    reseller.wholesale.change(ends_at="2029-11-01T00:00:00Z")
    assert customer.call().status_code == 403
    assert send(shop, f"name,email,plan\nAcme,{reseller.wholesale.email},for-acme\n").ok
    assert customer.call().status_code == 200
