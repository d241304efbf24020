"""The demo's traces of an earlier system: an import, an export to import, and a kept key and address."""

import secrets
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from accounts.models import Seller
from billing.imports.actions import confirm, receive
from billing.imports.planning import ImportOptions
from licensing.keys.actions import create_key
from licensing.keys.imported import ImportedSecret
from licensing.models import Subscription
from licensing.services.actions import describe_service, put_service, whole_services
from portal.demo.customers import DEMO

# The plan Gold is none of the demo's, so the import asks which one it is.
HEADER = "Company;E-mail;Plan;Status;Next billing date;Cancel at period end"
ROWS = (
    ("Sample Mover;sample-mover@example.com;Gold;active", 12, "no"),
    ("Sample Café;sample-cafe@example.com;Free;active", 20, "no"),
    ("Sample Trialist;sample-trialist@example.com;Gold;trialing", 5, "no"),
    ("Sample Leaver;sample-leaver@example.com;Gold;active", 9, "yes"),
    ("Sample Former;sample-former@example.com;Gold;canceled", -90, "no"),
)


def sample_export(now: datetime) -> str:
    lines = (f"{start};{now + timedelta(days=days):%Y-%m-%d};{ends}" for start, days, ends in ROWS)
    return "\n".join([HEADER, *lines, ""])


def import_customer(operator: Seller, now: datetime) -> None:
    """Import a customer who has paid the earlier system until a few weeks from now."""
    row = f"Sample Old Hand,sample-old-hand@example.com,classic,{now + timedelta(days=24):%Y-%m-%d},IE"
    content = f"name,email,plan,paid_until,country,key\n{row},{secrets.token_hex(16)}\n".encode()
    confirm(receive(operator, content, ImportOptions(), now=now), by=DEMO, now=now)


def old_call(operator: Seller, key_file: Path, now: datetime) -> str:
    """Serve the older version of the quotes at a base URL, and return a call to it with an imported key."""
    base_url = f"{operator.url}/v0"
    service = whole_services().filter(slug="quotes").first()
    stored = describe_service(service) if service else None
    if stored and "v0" in stored.versions:
        older = replace(stored.versions["v0"], base_urls=[base_url], key_query=["api_key"])
        put_service("quotes", replace(stored, versions=stored.versions | {"v0": older}), by=DEMO)
    if not key_file.read_text():
        key_file.write_text(secrets.token_hex(16))
        subscription = Subscription.objects.filter(plan__resale=False).earliest("created_at")
        existing = ImportedSecret.from_plain(key_file.read_text())
        create_key(subscription, name="From the earlier system", existing=existing, by=DEMO, now=now)
    return f"curl '{base_url}/quotes/ACME?api_key={key_file.read_text()}'"
