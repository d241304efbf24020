"""OpenAPI and Swagger descriptions, in the spellings of the tools that write them."""

import json
import shlex
import subprocess
from email import message_from_bytes
from html import unescape
from pathlib import Path
from urllib.parse import quote

import pytest

from core.refusals import Refusal
from gateway.rules.instance_names import name_in_path
from gateway.rules.paths import Matcher
from licensing.services.patterns import Pattern
from portal.catalog import document
from portal.catalog.errors import CatalogError
from portal.catalog.files import reading_from
from portal.catalog.openapi import OpenApiField, parse_openapi
from portal.catalog.warnings import collecting_warnings
from portal.reference.addresses import AddressHider
from portal.reference.outline import Outline
from portal.reference.prose import render_markdown
from tests.support.pages import text_of
from tests.support.shop import refusal

SAMPLES = Path(__file__).parent / "descriptions"


def described(paths, **more):
    return json.dumps({"openapi": "3.2.0", "paths": paths, **more}, ensure_ascii=False)


def ref(name):
    return {"$ref": f"#/components/schemas/{name}"}


def add(shop, text):
    """Add a service from a description, and return the response and a customer of it."""
    added = shop.post("services", slug="api", upstream=shop.upstream_url, openapi=text)
    shop.plan("all", services=["api"])
    return added, shop.customer("all")


def page(shop, operation):
    response = shop.http("GET", f"/docs/api/v1?operation={quote(operation)}")
    assert response.status_code == 200
    return response


def test_parameters_that_span_segments_and_any_method_pass(shop):
    added, customer = add(shop, (SAMPLES / "wide-paths.openapi.yaml").read_text())
    assert added["left_out"] == []
    for method, path in (("DELETE", "/files/a/b.txt"), ("GET", "/refs/heads/main"), ("GET", "/status")):
        assert customer.call(path, method, service="api").status_code == 200
    assert refusal(customer.call("/status/more", service="api")) == (404, "operation_unknown")
    assert "/gw/api/v1/files/proxy" in page(shop, "DELETE /files/{proxy+}").text


def test_swagger_2_passes_and_has_a_reference(shop):
    _, customer = add(shop, (SAMPLES / "swagger-2.yaml").read_text())
    assert customer.call("/shelves/1", service="api").status_code == 200
    assert "id string · in the path · required" in text_of(page(shop, "GET /shelves/{id}"))


@pytest.mark.no_sql
@pytest.mark.parametrize(("written", "line_end"), [("True", "\n"), ("TRUE", "\r\n"), ("true", "\r")])
def test_booleans_and_line_ends_are_read_in_each_of_yamls_spellings(written, line_end):
    lines = ["openapi: 3.0.3", "paths:", f"  /a: {{get: {{deprecated: {written}, summary: 'True'}}}}"]
    text = OpenApiField().read(document.from_data(line_end.join(lines)))
    assert parse_openapi(text).root["paths"]["/a"]["get"] == {"deprecated": True, "summary": "True"}


def test_what_is_left_out_is_named_with_its_reason(shop):
    paths = {
        "/a": {"query": {}, "trace": {}, "additionalOperations": {"COPY": {}, "BREW": {}}},
        "/b": {"$ref": "paths/b.yaml"},
        "/c/{one}": {"get": {}},
        "/c/{other}": {"get": {}},
    }
    added, customer = add(shop, described(paths))
    assert added["left_out"] == ["/b", "TRACE /a", "BREW /a", "GET /c/{other}"]
    assert "paths/b.yaml" in added["left_out_reasons"]["/b"]
    assert "GET /c/{one}" in added["left_out_reasons"]["GET /c/{other}"]
    assert [customer.call("/a", method, service="api").status_code for method in ("QUERY", "COPY")] == [200, 200]
    page(shop, "COPY /a")


def test_a_large_description_with_stray_characters_is_taken_and_its_index_has_every_operation(shop):
    paths = {f"/things/{number}": {"get": {"summary": "Caf\x9f\x7f", "x-notes": "x" * 30_000}} for number in range(310)}
    added, _ = add(shop, described(paths))
    assert len(added["versions"][0]["operations"]) == 310
    assert "page=2" in shop.http("GET", "/docs/api/v1").text
    assert "/things/309" in shop.http("GET", "/docs/api/v1?page=2").text
    assert document.parse("name: Caf\x9f\n".encode()).plain() == {"name": "Caf\x9f"}


def test_the_curl_snippet_sends_forms_files_and_required_headers(shop, upstream, tmp_path):
    header = {"name": "X-Tenant", "in": "header", "required": True, "type": "string", "default": "north"}
    note = {"name": "note", "in": "formData", "type": "string", "default": "@a b"}
    file = {"name": "scan", "in": "formData", "type": "file"}
    paths = {"/form": {"post": {"parameters": [header, note]}}, "/upload": {"post": {"parameters": [note, file]}}}
    _, customer = add(shop, json.dumps({"swagger": "2.0", "paths": paths}))
    (tmp_path / "FILE").write_text("pixels")

    def run(operation):
        command = "curl " + unescape(page(shop, operation).text.partition(">curl ")[2].partition("</code>")[0])
        words = shlex.split(command.replace("YOUR_SECRET", customer.secret))
        words[-1] = f"http://127.0.0.1:{shop.port}/gw/" + words[-1].partition("/gw/")[2]
        subprocess.run([*words, "--noproxy", "*", "-sf"], cwd=tmp_path, check=True)
        return upstream.last

    sent = run("POST /form")
    assert (sent.headers["X-Tenant"], sent.body) == ("north", b"note=%40a+b")
    sent = run("POST /upload")
    message = message_from_bytes(f"Content-Type: {sent.headers['Content-Type']}\r\n\r\n".encode() + sent.body)
    assert [(part.get_filename(), part.get_payload()) for part in message.get_payload()] == [
        (None, "@a b"),
        ("FILE", "pixels"),
    ]


ROUTED = {
    "/v1/{name=shelves/*}": ["/v1/shelves/1"],
    "/v1/{name=shelves/*/books/*}": ["/v1/shelves/1/books/2"],
    "/v1/{name=shelves/*/books/*}:move": ["/v1/shelves/1/books/2:move"],
    "/v1/{name=files/**}": ["/v1/files/a/b"],
    "/v2/{+name}": ["/v2/a", "/v2/a/b", "/v2/a/b:other"],
    "/v2/{+parent}/books": ["/v2/a/books", "/v2/a/b/books"],
    "/v2/{+name}:move": ["/v2/a:move", "/v2/a/books/b:move"],
    "/v3/{name}": ["/v3/a"],
    "/v3/{name}:move": ["/v3/a:move", "/v3/shelves/1:move"],
    "/v3/{name}/keys/{key}:move": ["/v3/a/keys/b:move"],
    "/v4/{*rest}": ["/v4/a/b"],
    "/v5/{file:path}": ["/v5/a/b"],
}


def test_each_call_finds_its_own_operation_among_wide_paths():
    endpoints = parse_openapi(described({path: {"post": {}} for path in ROUTED})).endpoints()
    matcher = Matcher((Pattern.parse(f"POST {one.match_path}"), one.path) for one in endpoints)
    for template, calls in ROUTED.items():
        assert [matcher.find("POST", path) for path in calls] == [template] * len(calls)
    for path in ("/v1/shelves/1/2", "/v1/rooms/1", "/v3/a/b", "/v3/a%3Amove", "/v2/a/b:MOVE", "/v2/a/books/"):
        with pytest.raises(Refusal):
            matcher.find("POST", path)
    pattern = Pattern.parse("POST /{shelf*}/books/{book}:move")
    assert [name_in_path(pattern, name, "/a/b/books/7:move") for name in ("shelf", "book")] == ["a/b", "7"]


def test_apply_follows_references_to_files_beside_the_description_and_no_further(tmp_path):
    body = {"content": {"application/json": {"schema": {"$ref": "../pet.yaml"}}}}
    files = {
        "api/openapi.yaml": described({"/pets": {"$ref": "paths/pets.yaml"}, "/keys": {"$ref": "../private.yaml"}}),
        "api/paths/pets.yaml": json.dumps({"post": {"requestBody": body}}),
        "api/pet.yaml": "properties:\n  name: {type: string}\n  mother: {$ref: pet.yaml}\n",
        "private.yaml": "get: {summary: hunter2}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    with reading_from(tmp_path), collecting_warnings() as warnings:
        text = OpenApiField().read(document.from_data("api/openapi.yaml"))
        (tmp_path / "api/pet.yaml").unlink()
        with pytest.raises(CatalogError) as missing:
            OpenApiField().read(document.from_data("api/openapi.yaml"))
    assert "Cannot read api/pet.yaml" in missing.value.detail
    assert "hunter2" not in text
    assert "../private.yaml was not read" in warnings[0]
    joined = parse_openapi(text)
    assert [field.name for field in Outline(joined, *joined.endpoints()).body.fields] == ["name", "mother"]


def test_the_reference_reads_nested_all_of_one_of_and_read_only():
    schemas = {
        "Row": {"properties": {"id": {"type": "string", "readOnly": True}}, "required": ["id"]},
        "Named": {"allOf": [ref("Row"), {"properties": {"name": {"type": "string"}}, "required": ["name"]}]},
        "Cat": {"allOf": [ref("Named"), {"properties": {"lives": {"type": "integer"}}}]},
        "Dog": {"allOf": [ref("Named"), {"properties": {"pin": {"type": "string", "writeOnly": True}}}]},
    }
    content = {"content": {"application/json": {"schema": {"oneOf": [ref("Cat"), ref("Dog")]}}}}
    paths = {"/pets": {"post": {"requestBody": content, "responses": {"200": content}}}}
    parsed = parse_openapi(described(paths, components={"schemas": schemas}))
    outline = Outline(parsed, *parsed.endpoints())

    def fields(body):
        return [(one.name, one.is_required, one.only_in) for one in body.fields]

    assert fields(outline.body) == [("name", True, ""), ("lives", False, "Cat"), ("pin", False, "Dog")]
    assert fields(outline.responses[0][2]) == [("id", True, ""), ("name", True, ""), ("lives", False, "Cat")]
    assert json.loads(outline.body.example) == {"name": "text", "lives": 0}


def test_markdown_has_links_and_tables_but_loads_and_runs_nothing():
    html = render_markdown(
        "[Guide](https://example.com/a) [own](/sign-out) [x](javascript:x()) ![<b>](https://example.com/p.png) <i>\n\n"
        "| A |\n|--:|\n| 1 |"
    )
    assert '<a href="https://example.com/a" rel="nofollow noreferrer">Guide</a> own' in html
    assert "<td>1</td>" in html
    assert (html.count("<a "), "<img" in html, "<i>" in html, "<b>" in html) == (1, False, False, False)


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("See https://inside.example/api/pets.", "See https://shop.example/v1/pets."),
        ("http://user:word@inside.example:8080/api", "https://shop.example/v1"),
        ("inside.example/api/pets", "shop.example/v1/pets"),
        ("https://inside.example/apiary", "https://shop.example/apiary"),
        ("Host: inside.example.", "Host: shop.example."),
        ("help@inside.example", "help@inside.example"),
        ("https://inside.example.org, my-inside.example", "https://inside.example.org, my-inside.example"),
    ],
)
def test_hiding_the_upstream_keeps_each_mention_in_its_form(written, shown):
    assert AddressHider(["https://inside.example/api"], "https://shop.example/v1").hide(written) == shown
