"""The docs are held to the product."""

import re
from pathlib import Path

import pytest

from portal.kit.refusals import CODES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_catalog_that_is_shown_loads(shop):
    catalogs = [block for page in PAGES for block in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)]
    assert len(catalogs) >= 2
    for catalog in catalogs:
        answer = shop.api("POST", "catalog", data=catalog.encode())
        assert answer.status_code == 200, answer.text


@pytest.mark.no_sql
def test_every_refusal_and_setting_is_documented():
    assert [code for code in CODES if f"`{code}`" not in (ROOT / "docs/clients.md").read_text()] == []
    source = (ROOT / "portal/settings.py").read_text() + (ROOT / "portal/environment.py").read_text()
    variables = set(re.findall(r'\("([A-Z]+_[A-Z_]+)"', source))
    assert "TOLLHOUSE_HOME" in variables
    assert [name for name in variables if f"`{name}`" not in (ROOT / "docs/running.md").read_text()] == []


@pytest.mark.no_sql
def test_every_link_between_pages_leads_somewhere():
    links = [(page, target) for page in PAGES for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert [(page.name, target) for page, target in links if not (page.parent / target).exists()] == []
