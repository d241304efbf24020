import json
import re
from pathlib import Path

import yaml
from django.apps import apps

from accounts.tenancy import across_sellers

FOLDER = Path(__file__).parent
RELEASES = ["0.1.0", "0.2.0"]


def row_counts():
    ours = [
        model for model in apps.get_models() if model._meta.app_label in ("accounts", "licensing", "billing", "gateway")
    ]
    with across_sellers("a test counts every row"):
        return {model._meta.label: model.objects.count() for model in ours}


def answers_at(shop, addresses):
    """What the management API says at each address that can be read."""
    said = {}
    for address in addresses:
        answer = shop.api("GET", address.removeprefix("/api/v1/"))
        text = re.sub(r"localhost:[0-9]+", "localhost:PORT", answer.text)
        read = {"application/json": json.loads, "application/yaml": yaml.safe_load, "text/csv": str.splitlines}
        if answer.ok and (reader := read.get(answer.headers["Content-Type"].partition(";")[0])):
            said[address] = reader(text)
    return said


def as_far_as(then, now):
    """Today's answer without the fields that have been added since."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {name: as_far_as(value, now[name]) for name, value in then.items() if name in now}
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return list(map(as_far_as, then, now))
    return now
