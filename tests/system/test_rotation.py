import re

import pytest
from django.apps import apps
from django.db.models import TextField

from tests.support.shop import Shop

pytestmark = [pytest.mark.no_sql, pytest.mark.thorough]

NEW = "a-new-sample-key-" * 4


def test_the_secret_key_is_rotated_while_serving_and_nothing_is_lost(installation, upstream):
    installation.start()
    old, shop = (installation.home / "secret_key").read_text(), installation.shop(upstream.url)
    shop.service(upstream_headers={"X-Upstream-Key": "sample"})
    shop.plan("wholesale", resale=True)
    shop.post("resellers", account=shop.customer("wholesale").account, slug="acme")
    reseller = Shop(installation.port, installation.output_of("token", "--seller", "acme").strip(), slug="acme")
    reseller.post("gateways", name="Front", plugin="header", options={"header": "X-Who"})
    customer = shop.customer()

    def restart_with(key, fallbacks):
        installation.stop()
        shop.session.close()
        installation.environment |= {"SECRET_KEY": key, "SECRET_KEY_FALLBACKS": fallbacks}
        installation.start()

    installation.environment["SECRET_KEY"] = NEW
    too_soon = installation.run("reencrypt")
    assert (too_soon.returncode, "version: upstream headers (1)" in too_soon.stderr) == (1, True)
    assert re.search("FAILED +Secrets", installation.run("doctor").stdout)

    # This server is at the first step while the commands, as on another machine, are at the second.
    restart_with(old, NEW)
    installation.environment |= {"SECRET_KEY": NEW, "SECRET_KEY_FALLBACKS": f"unused, {old}"}
    assert re.search("warning +Secrets", installation.run("doctor").stdout)
    assert installation.output_of("reencrypt") == "Secrets encrypted anew: 2\n"
    assert (customer.call().status_code, upstream.last.headers["X-Upstream-Key"]) == (200, "sample")

    restart_with(NEW, "")
    assert installation.output_of("reencrypt") == "Secrets encrypted anew: 0\n"
    assert (customer.call().status_code, upstream.last.headers["X-Upstream-Key"]) == (200, "sample")


def test_every_encrypted_field_is_text_that_reencrypt_can_read():
    fields = [field for model in apps.get_models() for field in model._meta.fields if "encrypted" in field.name]
    assert fields
    assert [field for field in fields if type(field) is not TextField or not field.name.startswith("encrypted_")] == []
