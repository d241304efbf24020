import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support import servers
from tests.support.gateways import Gateway
from tests.support.installation import Installation
from tests.support.shop import Shop, refusal, web_session
from tests.support.waiting import at_once, free_port
from tests.support.workflows import load_example, with_role

pytestmark = [pytest.mark.no_sql, pytest.mark.thorough, pytest.mark.xdist_group("other_gateways")]

ENTRY_POINTS = (
    "[tollhouse.identity]\nbadge = sample_plugins:Badge\n[tollhouse.checks]\npurpose = sample_plugins:Purpose\n"
)
SIGN_ON = """
server {{
    listen 127.0.0.1:{port};
    location / {{
        auth_basic staff;
        auth_basic_user_file {folder}/people;
        proxy_set_header X-Who $remote_user;
        proxy_set_header Tollhouse-Gateway {secret};
        proxy_pass http://127.0.0.1:{tollhouse};
    }}
}}
"""


def install_plugins(folder):
    wheel, info = folder / "sample_plugins-1-py3-none-any.whl", "sample_plugins-1.dist-info"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.write(Path(__file__).parent / "sample_plugins/sample_plugins.py", "sample_plugins.py")
        archive.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: sample-plugins\nVersion: 1\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/entry_points.txt", ENTRY_POINTS)
        archive.writestr(f"{info}/RECORD", "")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--disable-pip-version-check"]
    subprocess.run([*pip, "--target", folder / "site", wheel], check=True, capture_output=True)
    return folder / "site"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    installation = Installation(tmp_path_factory.mktemp("served"))
    installation.environment["PYTHONPATH"] = str(install_plugins(installation.folder))
    installation.start("serve", "--workers", "2")
    yield installation
    installation.stop()
    shutil.rmtree(installation.folder)


def test_nginx_authenticates_a_person_and_the_upstream_reads_the_session_back(served, upstream, tmp_path):
    shop, port, read_back = served.shop(upstream.url), free_port(), []
    shop.post("subscribers", subscription=shop.customer().subscription, external_id="ada", unit="Research")
    answer_as_usual = upstream.behaviour
    upstream.behaviour = lambda handler: (
        read_back.append(shop.get(f"sessions/{handler.headers['Tollhouse-Session']}")),
        answer_as_usual(handler),
    )
    (tmp_path / "people").write_text("ada:{PLAIN}sample\n")
    with servers.nginx(
        tmp_path, port, SIGN_ON.format(port=port, folder=tmp_path, secret=Gateway(shop).secret, tollhouse=shop.port)
    ):
        front, forged = Shop(port, ""), {"X-Who": "root", "User-Agent": "curl/8"}
        statuses = [
            front.http("GET", "/gw/echo/v1/x", forged, auth=("ada", word)).status_code for word in ("wrong", "sample")
        ]
    assert statuses == [401, 200]
    assert [(one["user"], one["unit"], one["device"]) for one in read_back] == [("ada", "Research", "program")]


def test_an_identity_plugin_from_another_package_works_and_its_error_refuses_one_call(served, upstream):
    shop = served.shop(upstream.url)
    shop.post("subscribers", subscription=shop.customer().subscription, external_id="4711")
    assert "options" in shop.api("POST", "gateways", {"name": "Door", "plugin": "badge"}).json()["errors"]
    gateway = Gateway(shop, plugin="badge", options={"site": "north"})
    badges = ["north/4711", "unreadable-4711", "south/4711", "north/4711"]
    assert [gateway.call("", **{"X-Badge": badge}).status_code for badge in badges] == [200, 401, 401, 200]
    assert ("X-Badge" in upstream.last.headers, "raised ValueError" in served.log, "unreadable" in served.log) == (
        False,
        True,
        False,
    )


def test_a_check_from_another_package_is_part_of_the_contract(served, upstream):
    shop = served.shop(upstream.url)
    with pytest.raises(AssertionError, match="Say which purpose"):
        shop.service(allow={"checks": {"purpose": {}}})
    shop.service(allow={"checks": {"purpose": {"is": "research"}}})
    customer = shop.customer()
    assert customer.call(headers={"X-Purpose": "research"}).status_code == 200
    assert refusal(customer.call(headers={"X-Purpose": "ads"})) == refusal(customer.call()) == (403, "check_denied")


def test_30_concurrent_pings_over_two_workers_let_exactly_one_through(served, upstream):
    shop = served.shop(upstream.url)
    load_example(shop, "pingpong", upstream)
    first, second = with_role(shop.customer("club"), "player"), with_role(shop.customer("club"), "player")
    for player in (first, second):
        player.call("/games/race/join", "POST", service="pingpong")
    workers, sessions = served.children("portal.server.web"), [web_session() for _ in range(30)]
    # Each worker is paused in turn while connections are made, so that both are sure to be in the race.
    for paused, half in zip(workers, (sessions[:15], sessions[15:]), strict=True):
        paused.suspend()
        for session in half:
            session.get(f"{served.url}/healthz")
        paused.resume()
    url, key = f"{served.url}/gw/pingpong/v1/games/race/ping", {"X-API-Key": first.secret}
    answers = at_once(*(lambda session=session: session.post(url, headers=key) for session in sessions))
    assert (sorted(answer.status_code for answer in answers), len(upstream.arrivals)) == ([200] + [409] * 29, 3)
