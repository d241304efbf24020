import pytest
from axe_playwright_python.sync_playwright import Axe
from django.conf import settings

from tests.support.pages import Visitor, member
from tests.support.planted import pages

pytestmark = [pytest.mark.no_sql, pytest.mark.thorough]

HAS_HIDDEN_COLUMNS = "[...document.querySelectorAll('.scroll')].some(table => table.scrollWidth > table.clientWidth)"


def test_axe_finds_no_serious_violation_and_no_page_is_wider_than_a_phone(victim, shop, new_page):
    addresses = [address for name, address, _ in pages(victim) if name != "sign-out"]
    addresses += ["/refusals/rate_limited", "/docs/echo/v1", "/docs/echo/v1?operation=POST+/notes/{note}"]
    addresses += ["/docs?q=notes"]
    of_the_operator = ["/catalog/new-service", "/services/echo/v1/edit", "/services/echo/v1/test"]
    people = [
        (victim.shop, Visitor(victim.shop.host), addresses, "light"),
        (victim.shop, member(victim.shop, victim.customer.account), addresses, "dark"),
        (victim.shop, member(victim.shop), addresses, "light"),
        (shop, member(shop), of_the_operator, "dark"),
    ]
    axe, faults, seen = Axe(), [], set()
    for seller, visitor, wanted, scheme in people:
        page = new_page(viewport={"width": 375, "height": 700}, color_scheme=scheme)
        # axe fetches stylesheets by itself otherwise, which the pages' policy forbids.
        options = {"resultTypes": ["violations"], "preload": False}
        if cookie := visitor.cookies.get(settings.SESSION_COOKIE_NAME):
            page.context.add_cookies([{"name": cookie.key, "value": cookie.value, "url": f"http://{seller.host}"}])
        for address in wanted:
            if address in seen and address != "/dashboard":
                continue
            answer = visitor.get(address)
            if answer.status_code != 200 or answer.streaming or not answer.content.lower().startswith(b"<!doctype"):
                continue
            seen.add(address)
            page.goto(f"http://{seller.host}{address}")
            for found in axe.run(page, options=options).response["violations"]:
                if found["impact"] in ("serious", "critical"):
                    faults.append((address, found["id"], found["nodes"][0]["html"]))
            if page.evaluate("document.documentElement.scrollWidth") > 375:
                faults.append((address, "too wide"))
            if page.evaluate(HAS_HIDDEN_COLUMNS):
                faults.append((address, "a table scrolls sideways"))
    assert faults == []
    assert len(seen) > 80
