import os
import re
import shlex
import signal
import socket
import sqlite3
import ssl
import stat
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from websockets.sync.client import connect

from tests.support.installation import STORE, Installation, is_gone
from tests.support.mail import body_of
from tests.support.shop import refusal, web_session
from tests.support.upstream import Upstream
from tests.support.waiting import at_once, eventually, free_port

pytestmark = [pytest.mark.no_sql, pytest.mark.xdist_group("serve")]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """One installation with two web workers, for the tests that leave it as they found it."""
    installation = Installation(tmp_path_factory.mktemp("served"))
    installation.authority = trustme.CA()
    installation.authority.cert_pem.write_to_path(installation.folder / "authority.pem")
    installation.environment["SSL_CERT_FILE"] = str(installation.folder / "authority.pem")
    installation.start("serve", "--workers", "2")
    yield installation
    installation.stop()


def recorded_calls(customer):
    return customer.shop.get(f"subscriptions/{customer.subscription}/usage")["meters"]["calls"]


@pytest.mark.thorough
def test_400_concurrent_calls_over_two_workers_against_a_quota_of_100_admit_100(served, upstream):
    shop = served.shop(upstream.url)
    shop.plan("hundred", quota={"calls": 100})
    customer, workers = shop.customer("hundred"), served.children("portal.server.web")
    connections = []
    # One worker is paused while the other takes its half, so that both are sure to be in the race.
    for paused, taking in (workers, workers[::-1]):
        paused.suspend()
        for _ in range(200):
            connections.append(socket.create_connection(("127.0.0.1", served.port), timeout=60))
        eventually(lambda taking=taking: len(taking.net_connections("tcp")) > 200)
        paused.resume()
    request = f"GET /gw/echo/v1/x HTTP/1.1\r\nHost: localhost\r\nX-API-Key: {customer.secret}\r\n\r\n".encode()

    def call(connection):
        with connection:
            connection.sendall(request)
            return int(connection.recv(4096).split()[1])

    statuses = at_once(*(lambda connection=connection: call(connection) for connection in connections))
    assert (sorted(statuses), len(upstream.arrivals)) == ([200] * 100 + [429] * 300, 100)
    served.output_of("jobs")
    assert recorded_calls(customer) == "100"


def test_an_https_upstream_is_called_when_its_certificate_is_trusted(served):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    served.authority.issue_cert("127.0.0.1").configure_cert(tls)
    with Upstream(tls) as secure:
        assert served.shop(secure.url).customer().call().text == "fine"


def test_a_second_serve_or_a_taken_port_gets_one_line(served, installation):
    second = served.run("serve", "--port", free_port())
    assert (second.returncode, second.stderr.count("\n"), "already running" in second.stderr) == (1, 1, True)
    taken = installation.run("serve", "--port", served.port)
    assert (taken.returncode, taken.stderr.count("\n"), "is taken" in taken.stderr) == (1, 1, True)


def test_the_data_folder_is_private(served):
    paths = [served.home, *served.home.rglob("*")]
    assert len(paths) > 5
    assert [path for path in paths if stat.S_IMODE(path.stat().st_mode) & 0o077] == []


@pytest.mark.thorough
def test_a_paused_redis_means_503_and_calls_recover_by_themselves(served, upstream):
    customer = served.shop(upstream.url).customer()
    (store,) = served.children(STORE)
    customer.call()
    store.suspend()
    try:
        answers = [customer.call(), customer.call(secret="unknown"), customer.shop.http("GET", "/readyz")]
        assert customer.shop.http("GET", "/healthz").status_code == 200
    finally:
        store.resume()
    assert {(refusal(answer), answer.headers["Retry-After"]) for answer in answers} == {
        ((503, "temporarily_unavailable"), "2")
    }
    assert len(upstream.arrivals) == 1
    eventually(lambda: customer.call().status_code == 200)


@pytest.mark.thorough
def test_every_child_is_restarted_and_kill_9_of_all_loses_nothing(installation, upstream):
    installation.start()
    customer = installation.shop(upstream.url).customer()
    assert customer.statuses(3) == [200] * 3
    parts = [*installation.children("portal.server"), *installation.children(STORE)]
    assert len(parts) == 4
    for part in parts:
        part.kill()
    customer.shop.session.close()
    eventually(lambda: customer.call().status_code == 200)
    eventually(lambda: recorded_calls(customer) == "4")

    customer.statuses(2)
    family = installation.children()
    installation.process.kill()
    eventually(lambda: all(map(is_gone, family)))
    installation.start()
    customer.shop.session.close()
    eventually(lambda: recorded_calls(customer) == "6")


@pytest.mark.thorough
def test_the_real_scheduler_and_worker_expire_a_key_and_mail_through_smtp(installation, upstream, smtp):
    installation.environment["EMAIL_URL"] = f"smtp://127.0.0.1:{smtp.port}"
    installation.start()
    shop = installation.shop(upstream.url)
    shop.plan("brief", license_ttl="1s")
    shop.customer("brief").login()
    lapsed = shop.customer(ends_at=(datetime.now(UTC) - timedelta(hours=1)).isoformat())

    def states():
        with closing(sqlite3.connect(installation.home / "tollhouse.sqlite3")) as database:
            return database.execute("SELECT state FROM licensing_licensekey").fetchall()

    eventually(lambda: states() == [("expired",)])
    (mail,) = eventually(lambda: smtp.mails)
    assert (mail["To"], mail["Subject"].split(":")[0]) == (lapsed.email, "Urgent")
    assert f"{installation.url}/subscriptions/{lapsed.subscription}" in body_of(mail, "html")
    family = installation.children()
    installation.process.terminate()
    assert installation.process.wait(60) == 0
    assert all(map(is_gone, family))


@pytest.mark.thorough
def test_the_demo_prints_a_call_and_sign_ins_that_work_and_stops_on_ctrl_c(installation):
    installation.environment["DATABASE_URL"] = "postgres://127.0.0.1:1/a-real-installation"
    installation.start("demo")
    _, _, header, url = shlex.split(re.search(r"curl .*", installation.log)[0])
    password = re.search(r"password (\S+)", installation.log)[1]
    with web_session() as session:
        assert session.get(url, headers=dict([header.split(": ")])).json()["symbol"] == "ACME"
        for host, wanted in (("localhost", "Sample Analytics"), ("ember.localhost", "Sample Ember Client")):
            session.headers["Host"] = f"{host}:{installation.port}"
            page = session.get(f"{installation.url}/sign-in")
            form = {"email": "customer@example.com", "password": password}
            form["csrfmiddlewaretoken"] = re.search(r'csrfmiddlewaretoken" value="(\w+)', page.text)[1]
            dashboard = session.post(page.url, form).text
            assert wanted in dashboard
            assert dashboard.count("<h2>Keys</h2>") == 1
            assert "Calls came too fast" in dashboard
            assert "quotes/v1/history" in session.get(f"{installation.url}/traffic/log?q=history").text
    family = installation.children()
    live = f"ws://127.0.0.1:{installation.port}/gw/quotes/v1/live/ACME"
    with connect(live, additional_headers=[header.split(": ")], proxy=None) as prices:
        assert "ACME" in prices.recv(30)
        os.kill(installation.process.pid, signal.SIGINT)
        assert installation.process.wait(60) == 0
    assert prices.close_code == 1001
    assert all(map(is_gone, family))
    assert "Traceback" not in installation.log
