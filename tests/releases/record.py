"""Records this version's data set, once, when it is released: pytest tests/releases/record.py"""

import gzip
import json
import re
import subprocess
from importlib.metadata import version

import pytest
from django.conf import settings

from accounts.tenancy import seller_scope
from billing.tasks import MOVE_JOURNAL
from gateway.tasks import MOVE_ACCESS_LOG
from portal.catalog.actions import export_catalog
from portal.commands.catalog import apply
from tests.releases.open_periods import Samples, documents_of, pass_a_month
from tests.releases.reading import FOLDER, answers_at, row_counts
from tests.support.installation import COMMAND
from tests.support.pages import PASSWORD
from tests.support.planted import family, routes
from tests.support.shop import flush_access_log

# Live sessions are in Redis alone, and reading an export adds to the audit trail.
LEFT_OUT = (None, "api-sessions", "api-export")
# The pages of the manual whose first YAML example is a whole catalog with fields that the last release lacked.
PAGES = ("ai", "graphql", "keys-and-addresses", "load-balancing", "mcp", "messages", "soap", "websocket")


def test_record(victim, shop, clock):
    folder = FOLDER / version("tollhouse")
    folder.mkdir()
    described = (FOLDER.parents[1] / "docs/openapi.json").read_bytes()
    (folder / "openapi.json.gz").write_bytes(gzip.compress(described, mtime=0))
    shop.service("secretive", upstream_headers={"X-Upstream-Key": "sample"})
    samples = Samples(shop, clock)
    accounts = samples.record()
    # These stay in Redis, so that the backup holds the journal's and the log's formats too.
    waiting = victim.shop.customer("retail")
    assert victim.shop.http("POST", "/gw/echo/v1/notes/later", {"X-API-Key": waiting.secret}).ok
    flush_access_log()
    subprocess.run([COMMAND, "backup", folder / "backup.zip"], check=True, cwd=settings.HOME.path)
    rows = row_counts()
    MOVE_JOURNAL.run(wait=True), MOVE_ACCESS_LOG.run(wait=True)
    addresses = [victim.address(name, parameters) for name, parameters in routes() if family(name) not in LEFT_OUT]
    recorded = {
        "user": {"email": "zzmarker-owner@example.com", "password": PASSWORD},
        "key": waiting.secret,
        "rows": rows,
        "answers": {seller.token: answers_at(seller, addresses) for seller in (shop, victim.shop)},
    }
    issued = {name: documents_of(samples.seller, account) for name, account in accounts.items()}
    pass_a_month(samples.seller, clock, accounts["still cut off"])
    recorded["open_periods"] = {
        "token": samples.seller.token,
        "samples": {
            name: {
                "account": account,
                "documents": issued[name],
                "next_totals": [one["total"] for one in documents_of(samples.seller, account)[len(issued[name]) :]],
            }
            for name, account in accounts.items()
        },
    }
    (folder / "recorded.json").write_text(json.dumps(recorded, indent=1) + "\n")


@pytest.mark.parametrize("page", PAGES)
def test_record_a_catalog(operator, page):
    catalog, export = (FOLDER / version("tollhouse") / kind / f"manual-{page}.yaml" for kind in ("catalogs", "exports"))
    for file in (catalog, export):
        file.parent.mkdir(exist_ok=True)
    catalog.write_text(re.search(r"```yaml\n(.*?)```", (FOLDER.parents[1] / f"docs/{page}.md").read_text(), re.S)[1])
    apply(str(catalog), dry_run=False)
    with seller_scope(operator.id):
        export.write_text(export_catalog(operator))
