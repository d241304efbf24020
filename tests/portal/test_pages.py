from django.core.management import call_command
from django.db import connection
from django.test.utils import CaptureQueriesContext

from tests.support.pages import Visitor, member


def test_the_storefront_shows_public_plans_in_words(shop):
    shop.plan("pro", quota={"calls": 25000}, rate="5/second", trial="14d")
    shop.plan("hidden", public=False)
    page = Visitor(shop.host).read("/")
    assert all(
        part in page for part in ("25,000 calls a month", "5 calls per second", "trial of 14 days", "/gw/echo/v1")
    )
    assert "Hidden" not in page


def test_a_secret_is_shown_once_and_stored_nowhere(shop, customer):
    owner = member(shop, customer.account)
    answer = owner.post(f"/subscriptions/{customer.subscription}/keys/new", {"name": "Laptop"})
    secret = answer.context["secret"]
    assert "no-store" in answer["Cache-Control"]
    assert customer.call(secret=secret).status_code == 200
    assert secret not in owner.read("/dashboard") + str(shop.list("keys"))
    with connection.cursor() as cursor:
        for table in connection.introspection.table_names():
            cursor.execute(f"SELECT * FROM {table}")
            assert secret not in str(cursor.fetchall())


def test_reloading_the_page_with_a_new_secret_makes_no_second_key(shop, customer):
    owner, form = member(shop, customer.account), {"name": "Laptop", "csrfmiddlewaretoken": "as-first-shown"}
    statuses = [owner.post(f"/subscriptions/{customer.subscription}/keys/new", form).status_code for _ in range(2)]
    assert (statuses, len(shop.list("keys"))) == ([200, 409], 2)


def test_pages_allow_no_inline_script_and_none_from_an_upstream(shop):
    policy = Visitor(shop.host).get("/")["Content-Security-Policy"]
    assert f"script-src {shop.host}/static/;" in policy
    assert "unsafe" not in policy


def test_an_empty_shop_shows_a_checklist_until_it_has_sold(shop):
    staff = member(shop)
    assert "Get your first customer To do" in staff.read("/dashboard")
    customer = shop.customer()
    customer.call()
    customer.usage()
    assert "Open your shop" not in staff.read("/dashboard")


def test_the_customer_list_has_search_pages_and_a_fixed_number_of_queries(shop):
    staff, counts = member(shop), []
    for total in (1, 26):
        for number in range(total):
            shop.customer(name=f"Number {number}")
        with CaptureQueriesContext(connection) as queries:
            page = staff.read("/customers")
        counts.append(len(queries))
    assert counts[0] == counts[1]
    assert ("Next" in page, "Number 0" in page, "Number 0" in staff.read("/customers?page=2")) == (True, False, True)
    assert "Number 24" not in staff.read("/customers?q=number+25")


def test_the_schema_is_valid_and_served(shop, tmp_path):
    call_command("spectacular", validate=True, fail_on_warn=True, file=tmp_path / "schema.yaml")
    paths = shop.http("GET", "/api/v1/openapi.json").json()["paths"]
    assert {"/api/v1/catalog", "/api/v1/keys", "/api/v1/me", "/oauth/token"} <= set(paths)
