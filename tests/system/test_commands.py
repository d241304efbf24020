import re

import pytest

from tests.support.shop import Shop

pytestmark = pytest.mark.no_sql

CATALOG = """\
services:
  echo: {versions: {v1: {upstream: "http://127.0.0.1:9000"}}}
plans:
  wholesale: {services: [echo], resale: true}
"""


def test_commands_work_on_a_new_data_folder_with_no_server(installation):
    (installation.folder / "catalog.yaml").write_text(CATALOG)
    assert "dry run" in installation.output_of("apply", "catalog.yaml", "--dry-run")
    assert installation.output_of("apply", "catalog.yaml") == "service echo: created\nplan wholesale: created\n"
    exported = installation.output_of("export")
    assert (
        installation.output_of("apply", "-", input=exported) == "service echo: unchanged\nplan wholesale: unchanged\n"
    )
    assert installation.output_of("jobs") == ""
    refused = installation.run("apply", "-", input="plans: {a: {rat: 1/second}}")
    assert (refused.returncode, refused.stderr) == (
        1,
        "-: line 1: plans.a.rat: Unknown field. Did you mean 'rate'?\nNothing was changed.\n",
    )


@pytest.mark.thorough
def test_a_resellers_token_from_the_command_line_shows_in_its_audit_trail(installation):
    installation.output_of("apply", "-", input=CATALOG)
    token = installation.output_of("token")
    assert re.fullmatch(r"\w+\n", token)
    installation.start()
    shop = Shop(installation.port, token.strip())
    shop.post("resellers", account=shop.customer("wholesale").account, slug="acme")
    reseller = Shop(installation.port, installation.output_of("token", "--seller", "acme").strip(), slug="acme")
    assert [entry["actor_name"] for entry in reseller.list("audit-log?action=token.created")] == ["Command line"]


def test_the_access_log_may_share_the_main_database(installation):
    database = installation.folder / "both.sqlite3"
    installation.environment |= dict.fromkeys(("DATABASE_URL", "LOG_DATABASE_URL"), f"sqlite:///{database}")
    assert installation.output_of("jobs") == ""
    assert b"gateway_accessentry" in database.read_bytes()


@pytest.mark.parametrize(
    ("variable", "value", "command", "said"),
    [
        ("TOLLHOUSE_URL", "example.com", "export", "TOLLHOUSE_URL must be"),
        ("TOLLHOUSE_TRUSTED_PROXIES", "everyone", "token", "Write it like"),
        ("REDIS_URL", "", "worker", "needs REDIS_URL"),
    ],
)
def test_a_wrong_setting_is_one_line_that_names_the_fix(installation, variable, value, command, said):
    installation.environment[variable] = value
    done = installation.run(command)
    assert (done.returncode, done.stderr.count("\n"), said in done.stderr) == (1, 1, True)
