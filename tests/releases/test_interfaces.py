"""What people wrote against a release keeps working: API clients, catalog files and plug-ins."""

import gzip
import json

import pytest
import yaml

from accounts.tenancy import seller_scope
from core.runtime.plugins import installed
from portal.catalog.actions import export_catalog
from portal.commands.catalog import apply
from tests.releases.reading import FOLDER, RELEASES
from tests.support.gateways import Gateway
from tests.support.shop import refusal

WORDING = {"description", "summary", "title", "example", "examples", "info", "tags"}
# Each may only widen. Those of responses are not promised.
BOUNDS = {"minimum": min, "minLength": min, "minItems": min, "maximum": max, "maxLength": max, "maxItems": max}
# They are null only on the kinds of document that 0.1.0 did not have.
NOW_NULLABLE = {"Invoice/properties/subscription", "CreditNote/properties/subscription"}


def unwrapped(schema):
    """A reference is wrapped in `allOf` to give it a description."""
    if len(schema.get("allOf", ())) == 1:
        return {name: value for name, value in schema.items() if name != "allOf"} | schema["allOf"][0]
    return schema


def breaks(then, now, path=""):
    """Yield each place at which an OpenAPI description no longer keeps what an earlier one said."""
    if isinstance(then, dict) and isinstance(now, dict):
        yield from _object_breaks(then, now, path)
    elif path.endswith("/parameters"):
        then, now = ({f"{one['in']}:{one['name']}": one for one in listed} for listed in (then, now))
        yield from breaks(then, now, f"{path}/by name")
        yield from (f"{path}/{name}" for name in now.keys() - then.keys() if now[name].get("required"))
    elif isinstance(then, list) and isinstance(now, list):
        yield from (f"{path}/{one}" for one in then if all(any(breaks(one, other)) for other in now))
    elif then != now:
        yield path or "/"


def _object_breaks(then, now, path):
    if path.endswith("/properties"):
        yield from (found for name in then for found in breaks(then[name], now.get(name), f"{path}/{name}"))
        return
    then, now = unwrapped(then), unwrapped(now)
    is_request = "Request" in path or "/parameters" in path or "/requestBody" in path
    if is_request and "oneOf" in now and "oneOf" not in then:
        yield from [path] if all(any(breaks(then, one, path)) for one in now["oneOf"]) else []
        return
    for name in (then.keys() | now.keys()) - WORDING:
        old, new, place = then.get(name), now.get(name), f"{path}/{name}"
        if name in BOUNDS:
            is_broken = is_request and new is not None and (old is None or BOUNDS[name](old, new) != new)
        elif name == "required" and is_request:
            is_broken = not set(new) <= set(old or ()) if isinstance(new, list) else new and not old
        elif name == "nullable":
            is_broken = old and not new if is_request else new and not old and not path.endswith(tuple(NOW_NULLABLE))
        elif name in then:
            is_broken = False
            yield from breaks(old, new, place)
        else:
            is_broken = is_request and (name in ("enum", "pattern") or (name == "requestBody" and new.get("required")))
        if is_broken:
            yield place


@pytest.fixture(params=RELEASES)
def release(request):
    return FOLDER / request.param


@pytest.mark.no_sql
def test_a_releases_openapi_file_is_a_subset_of_todays(release):
    then = json.loads(gzip.decompress((release / "openapi.json.gz").read_bytes()))
    assert list(breaks(then, json.loads((FOLDER.parents[1] / "docs/openapi.json").read_text()))) == []


@pytest.mark.no_sql
@pytest.mark.parametrize(
    ("name", "then", "now"),
    [
        ("Key", {"properties": {"description": {}}}, {"properties": {}}),
        ("Key", {"type": "integer"}, {"type": "string"}),
        ("Key", {"required": ["id"]}, {"required": []}),
        ("Key", {}, {"nullable": True}),
        ("Key", {"enum": ["a", "b"]}, {"enum": ["a"]}),
        ("KeyRequest", {}, {"required": ["id"]}),
        ("KeyRequest", {"maxLength": 9}, {"maxLength": 8}),
        ("get", {"parameters": []}, {"parameters": [{"in": "query", "name": "id", "required": True}]}),
    ],
)
def test_the_comparison_finds_what_would_break_a_client(name, then, now):
    assert list(breaks({name: then}, {name: now}))


@pytest.mark.parametrize("export", sorted(FOLDER.glob("*/exports/*.yaml")), ids=lambda path: path.stem)
def test_a_releases_catalog_means_what_it_meant(operator, export):
    """`exports/` has what the release wrote out after it had applied the file of that name in `catalogs/`."""
    for file in (export.parents[1] / "catalogs" / export.name, export):
        apply(str(file), dry_run=False)
        with seller_scope(operator.id):
            assert yaml.safe_load(export_catalog(operator)) == yaml.safe_load(export.read_text())


def test_the_plug_ins_of_a_releases_manual_run(clock, shop, customer, upstream, monkeypatch, request):
    monkeypatch.syspath_prepend(FOLDER / "0.1.0" / "plugins")
    installed.cache_clear()
    request.addfinalizer(installed.cache_clear)
    shop.service(allow={"checks": {"office_hours": {"until": 13}}})
    gateway = Gateway(shop, plugin="badge", options={"site": "north"})
    shop.post("subscribers", subscription=customer.subscription, external_id="7")
    assert gateway.call("", **{"X-Badge": "north/7"}).status_code == 200
    assert "X-Badge" not in upstream.last.headers
    assert gateway.call("", **{"X-Badge": "south/7"}).status_code == 401
    clock.shift(3600)
    assert refusal(customer.call()) == (403, "check_denied")
