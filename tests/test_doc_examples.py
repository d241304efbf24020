"""The manual's examples that need more than the demo, run as they are written, with only the addresses changed."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from core.runtime.plugins import installed
from portal.cli import _parser
from tests.protocols.test_soap import spyne_server
from tests.support.gateways import Gateway
from tests.support.mail import body_of
from tests.support.model_apis import serve_models
from tests.support.pages import member
from tests.support.shop import refusal
from tests.support.waiting import program
from tests.support.websockets import WebSocketUpstream
from tests.test_docs import DEMO_HOST, DOCS, PAGES, blocks


def apply_catalog(shop, page, upstream_url, number=0):
    catalog = re.sub(r"http://127\.0\.0\.1:\d+", upstream_url, blocks(DOCS / page, "yaml")[number])
    shop.api("POST", "catalog", data=catalog.encode()).raise_for_status()


def run_python(page, customer):
    (code,) = blocks(DOCS / page, "python")
    exec(code.replace(DEMO_HOST, customer.shop.host), {"key_id": customer.key, "secret": customer.secret})


@pytest.fixture
def install_plugins(tmp_path, monkeypatch):
    """Install a page's Python as the module `my_checks` of a package with the given entry points."""

    def install(page, entry_points):
        (tmp_path / "my_checks.py").write_text("".join(blocks(DOCS / page, "python")))
        (info := tmp_path / "my_checks-1.dist-info").mkdir()
        (info / "METADATA").write_text("Name: my_checks\nVersion: 1\n")
        lines = [f"[{group}]\n{name} = {to}\n" for group, named in entry_points.items() for name, to in named.items()]
        (info / "entry_points.txt").write_text("".join(lines))
        monkeypatch.syspath_prepend(tmp_path)
        installed.cache_clear()

    yield install
    sys.modules.pop("my_checks", None)
    installed.cache_clear()


@pytest.mark.no_sql
def test_every_command_that_is_shown_is_one_that_tollhouse_takes():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [found[1] for line in lines if (found := re.search(r"(?:^|\(|\S=\S+ )tollhouse ([^#&)]+)", line))]
    assert len(commands) > 10
    for command in commands:
        assert _parser().parse_args(shlex.split(command)).function


def test_the_json_rpc_batch_costs_what_its_page_says(shop, upstream):
    apply_catalog(shop, "mcp.md", upstream.url, 1)
    shop.plan("chain", services=["node"])
    customer = shop.customer("chain")
    batch = [{"jsonrpc": "2.0", "id": name, "method": name} for name in ("getBalance", "traceBlock")]
    assert customer.call("/", "POST", service="node", json=batch).text == "fine"
    assert customer.usage() == {"calls": "11"}


def test_the_prepaid_plan_starts_with_the_balance_that_is_shown(shop):
    shop.service("quotes")
    apply_catalog(shop, "wallets.md", shop.upstream_url)
    balance = shop.customer("payg").call(service="quotes").headers["Tollhouse-Balance"]
    assert f"\nTollhouse-Balance: {balance}\n" in (DOCS / "wallets.md").read_text()


def test_the_graphql_document_costs_what_its_page_says(shop, upstream):
    program("curl")
    apply_catalog(shop, "graphql.md", upstream.url)
    customer = shop.customer("readers")
    (command,) = blocks(DOCS / "graphql.md", "sh")
    variables = {"PATH": os.environ["PATH"], "SECRET": customer.secret}
    script = command.replace(DEMO_HOST, shop.host)
    assert subprocess.check_output(["bash", "-ec", script], env=variables, text=True, timeout=60) == "fine"
    assert customer.usage() == {"calls": "21"}
    assert shop.get(f"subscriptions/{customer.subscription}/estimate")["total"] == "0.21"


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ImportWarning")
def test_the_soap_client_costs_what_its_page_says(shop):
    with spyne_server() as url:
        apply_catalog(shop, "soap.md", url)
        customer = shop.customer("metered")
        run_python("soap.md", customer)
    assert customer.usage() == {"calls": "5"}
    assert shop.get(f"subscriptions/{customer.subscription}/estimate")["total"] == "0.05"


def test_the_openai_client_is_metered_under_its_models_group(shop, upstream):
    serve_models(upstream)
    apply_catalog(shop, "ai.md", upstream.url)
    customer = shop.customer("payg")
    run_python("ai.md", customer)
    assert customer.usage().items() >= {("small_input_tokens", "70"), ("small_output_tokens", "20")}


def test_the_websocket_client_prints_a_message(shop, customer, capsys):
    with WebSocketUpstream() as live:
        live.behaviour = lambda connection: connection.send("ACME 64.81")
        shop.service("quotes", upstream=live.url, websocket=True)
        shop.plan("basic", services=["quotes"])
        run_python("websocket.md", customer)
    assert capsys.readouterr().out == "ACME 64.81\n"


def test_the_usage_header_adds_to_the_meters_that_its_page_names(customer, upstream):
    upstream.answers(200, blocks(DOCS / "upstreams.md", "http")[1].strip())
    assert "Tollhouse-Usage" not in customer.call().headers
    assert customer.usage() == {"calls": "1", "tokens": "1234", "pages": "0.5"}


def test_an_operation_is_left_out_in_the_words_that_are_shown(shop):
    description = {"openapi": "3.1.0", "paths": {"/pets/{id}": {"get": {}}, "/pets/{name}": {"get": {}}}}
    added = shop.post("services", slug="pets", upstream=shop.upstream_url, openapi=json.dumps(description))
    (shown,) = blocks(DOCS / "openapi-files.md", "json")
    assert json.loads(shown) == {name: added[name] for name in ("left_out", "left_out_reasons")}


def test_the_sample_wording_surrounds_the_standard_mail(shop, customer, mailbox):
    (wording,) = blocks(DOCS / "back-office.md", "text")
    member(shop).submit("/settings/mails/edit?mail=invoice", text=wording)
    shop.post(f"accounts/{customer.account}/charges", description="Setup", amount="250", currency="USD", when="now")
    (sent,) = mailbox.to(customer.email)
    assert re.match(r"Hello [^{]+,.*\$250\.00.*Questions about INV-000001\? Just reply", body_of(sent), re.DOTALL)


def test_the_sample_check_admits_calls_until_its_hour(clock, shop, customer, install_plugins):
    (project,) = blocks(DOCS / "contracts.md", "toml")
    install_plugins("contracts.md", tomllib.loads(project)["project"]["entry-points"])
    shop.service(allow={"checks": {"office_hours": {"until": 18}}})
    assert customer.call().status_code == 200
    clock.shift(6 * 3600)
    assert refusal(customer.call()) == (403, "check_denied")


def test_the_sample_identity_plugin_admits_its_own_sites_badges(shop, customer, upstream, install_plugins):
    install_plugins("trusted-gateways.md", {"tollhouse.identity": {"badge": "my_checks:Badge"}})
    shop.post("subscribers", subscription=customer.subscription, external_id="4711")
    gateway = Gateway(shop, plugin="badge", options={"site": "north"})
    assert refusal(gateway.call("", **{"X-Badge": "south/4711"})) == (401, "subscriber_unknown")
    assert gateway.call("", **{"X-Badge": "north/4711"}).status_code == 200
    assert "X-Badge" not in upstream.last.headers


def test_a_check_sees_no_imported_key_in_any_header(shop, customer, install_plugins, monkeypatch):
    install_plugins("contracts.md", {"tollhouse.checks": {"office_hours": "my_checks:OfficeHours"}})
    seen = []
    check = installed("tollhouse.checks")["office_hours"].load()
    monkeypatch.setattr(check, "allows", lambda _, call: seen.append(call.headers) is None)
    shop.service(key_headers=["X-Shop-Token"], allow={"checks": {"office_hours": {"until": 18}}})
    secret = "sampleOldKey0123456789abcdef"
    shop.post("keys", subscription=customer.subscription, name="Old", secret=secret)
    assert shop.http("GET", "/gw/echo/v1/x", {"X-Shop-Token": secret, "X-Copy": secret, "X-Purpose": "ads"}).ok
    assert [(headers["x-purpose"], secret in str(headers)) for headers in seen] == [("ads", False)]
