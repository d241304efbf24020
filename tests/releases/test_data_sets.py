"""Each release left a backup of sample data and what its API said of it. Every later version must read it whole."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pytest
from django.db import connections

from portal.stored_secrets import renew_all
from tests.releases.open_periods import documents_of, pass_a_month
from tests.releases.reading import FOLDER, RELEASES, answers_at, as_far_as, row_counts
from tests.support.installation import Installation
from tests.support.pages import Visitor
from tests.support.shop import Shop, close_periods

# In one process, so that each release is restored once.
pytestmark = [pytest.mark.no_sql, pytest.mark.xdist_group("data-sets")]

# What is billed after the upgrade, where a later release has corrected the rules.
UNDER_NEW_RULES = {
    "0.1.0": {
        "abandoned its first invoice": ["-1500.00"],
        "has yet to pay its first invoice": ["-100.00"],
        "still cut off": ["51.61", "100.00"],
    },
}


class Restored(NamedTuple):
    release: str
    home: Path


@pytest.fixture(scope="module", params=RELEASES)
def restored(request, tmp_path_factory):
    installation = Installation(tmp_path_factory.mktemp("restored"))
    installation.output_of("restore", FOLDER / request.param / "backup.zip")
    return Restored(request.param, installation.home)


@pytest.fixture
def recorded(restored, clock, operator, settings):
    """A release's data, migrated and copied into this process's own server, and what was recorded with it."""
    settings.SECRET_KEY = (restored.home / "secret_key").read_text()
    for alias, file in (("default", "tollhouse.sqlite3"), ("log", "access-log.sqlite3")):
        connections[alias].ensure_connection()
        with closing(sqlite3.connect(restored.home / file)) as database:
            database.backup(connections[alias].connection)
    return json.loads((FOLDER / restored.release / "recorded.json").read_text())


def test_a_releases_data_is_migrated_and_read_whole(recorded, settings):
    rows = row_counts()
    assert [model for model, count in recorded["rows"].items() if rows[model] < count] == []
    for token, answers in recorded["answers"].items():
        with Shop(settings.PORT, token) as shop:
            assert as_far_as(answers, answers_at(shop, answers)) == answers
            assert shop.http("GET", "/api/v1/me", {"X-API-Key": recorded["key"]}).json()["used"] == {"calls": "1"}
    assert not renew_all()[1]
    visitor = Visitor(f"victim.localhost:{settings.PORT}")
    visitor.sign_in(**recorded["user"])
    assert visitor.is_signed_in


def test_open_periods_are_billed_as_the_release_would_have_billed_them(restored, recorded, clock, settings):
    samples = recorded["open_periods"]["samples"]
    with Shop(settings.PORT, recorded["open_periods"]["token"], slug="billed") as shop:

        def totals_since_recording():
            found = {name: documents_of(shop, sample["account"]) for name, sample in samples.items()}
            return {name: [one["total"] for one in found[name][len(samples[name]["documents"]) :]] for name in samples}

        close_periods()
        for sample in samples.values():
            assert as_far_as(sample["documents"], documents_of(shop, sample["account"])) == sample["documents"]

        pass_a_month(shop, clock, samples["still cut off"]["account"])
        expected = {name: sample["next_totals"] for name, sample in samples.items()}
        assert totals_since_recording() == expected | UNDER_NEW_RULES.get(restored.release, {})
        shop.customer("small", coupon="ONLYONE")
