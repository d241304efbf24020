"""The demo's set-up at each start, and the text that tells its user how to sign in."""

import re
import secrets
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from django.conf import settings
from django.contrib.auth.hashers import make_password
from django.db import transaction
from django.utils import timezone

from accounts.models import Account, Seller, Webhook
from core.security.secrets import hash_secret
from licensing.keys.actions import create_key
from licensing.keys.snippets import first_call
from licensing.models import Key, Subscription
from licensing.services.actions import describe_service, put_service, whole_services
from portal import database
from portal.catalog import document
from portal.catalog.actions import apply_catalog
from portal.catalog.files import reading_from
from portal.demo import cards, moving_in, providers, trusted_gateway
from portal.demo.customers import CUSTOMER_EMAIL, DEMO, LAB_EMAIL, PREPAID_EMAIL, STAFF_EMAIL
from portal.demo.samples import Samples

CATALOGS = ("catalog.yaml", "pingpong.yaml", "helpdesk.yaml", "messages.yaml")
SERVICES = ("quotes", "pingpong", "helpdesk", "assistant", "toolbox", "calculator", "companies", "pingpong-soap")
ADDRESS = re.compile(r"http://127\.0\.0\.1:[0-9]+")
SECOND_ADDRESS = "http://127.0.0.1:9002"
STAND_INS = (
    "The first storefront has stand-ins for Stripe and a sign-in provider, which run on this machine.\n"
    "To try them, sign in with Sample ID, and choose Invoices → Replace card.\n"
)


def _saved_file(name: str) -> Path:
    """Return a file in the demo's private folder. The password and key are kept there, to print at each start."""
    file: Path = settings.HOME.path / name
    file.touch()
    return file


def _apply_catalogs(operator: Seller, addresses: list[str], now: datetime) -> None:
    """Apply the sample catalogs, with the sample upstream's addresses in place of those that they name."""
    folder = Path(__file__).parent
    for name in CATALOGS:
        text = (folder / name).read_text()
        text = ADDRESS.sub(lambda found: addresses[1 if found[0] == SECOND_ADDRESS else 0], text)
        with reading_from(folder):
            apply_catalog(operator, document.parse(text.encode()), by=DEMO, now=now)


def _point_at_upstream(addresses: list[str]) -> None:
    """Point the sample services, webhook and providers at the sample upstream, whose ports change at each start."""
    for service in whole_services().filter(slug__in=SERVICES):
        stored = describe_service(service)
        versions = {
            slug: replace(version, upstream=addresses[: len(version.upstream)])
            for slug, version in stored.versions.items()
        }
        put_service(service.slug, replace(stored, versions=versions), by=DEMO)
    Webhook.objects.filter(url__regex=r"^http://127\.0\.0\.1:[0-9]+/webhook$").update(url=f"{addresses[0]}/webhook")
    providers.move_provider(addresses[0])
    cards.forget_checkout_pages()


def _working_curl_line(subscription: Subscription | None, file_name: str, now: datetime) -> str:
    if subscription is None:
        return f"Its sample customer is missing. Delete {settings.HOME.path} to get all samples again."
    file = _saved_file(file_name)
    if not Key.objects.filter(secret_hash=hash_secret(file.read_text()), revoked_at=None).exists():
        file.write_text(create_key(subscription, name="Terminal", roles=subscription.plan.roles, by=DEMO, now=now)[1])
    return first_call(subscription, file.read_text()).curl()


def prepare(upstream_ports: list[int]) -> None:
    database.upgrade()
    now = timezone.now()
    addresses = [f"http://127.0.0.1:{port}" for port in upstream_ports]
    password = _saved_file("sample-password")
    with database.as_operator() as operator, transaction.atomic():
        if not Account.objects.exists():
            password.write_text(f"sample-{secrets.token_hex(4)}")
            _apply_catalogs(operator, addresses, now)
            Samples(make_password(password.read_text()), now).fill(operator, addresses[0])
            _saved_file("sample-customers.csv").write_text(moving_in.sample_export(now))
            _saved_file("sample-gateway").write_text(trusted_gateway.add_gateway(operator))
        else:
            _point_at_upstream(addresses)
        as_before = moving_in.old_call(operator, _saved_file("sample-old-key"), now)
        oldest_first = Subscription.objects.order_by("created_at")
        curl = _working_curl_line(oldest_first.filter(plan__resale=False).first(), "sample-key", now)
        lab_curl = _working_curl_line(oldest_first.filter(plan__slug="lab").first(), "sample-lab-key", now)
        # A folder that an earlier version filled has none.
        stand_ins = STAND_INS if providers.has_provider() else ""
    gateway_secret = _saved_file("sample-gateway").read_text()
    proof = f"-H 'Tollhouse-Gateway: {gateway_secret}' -H 'X-MSISDN: {trusted_gateway.PHONE}'"
    as_gateway = f"curl {proof} {operator.url}/gw/quotes/v1/quotes/ACME"
    storefronts = "\n".join(f"  {seller.url:34}{seller}" for seller in Seller.objects.order_by("level", "slug"))
    print(
        f"\nMake a call:\n  {curl}\n\n"
        f"Or with a key and an address that were kept from an earlier system:\n  {as_before}\n\n"
        "Or to the sample AI service, whose key also opens the MCP, JSON-RPC, GraphQL and SOAP services:\n"
        f"  {lab_curl}\n\n"
        f"Or as a trusted gateway that vouches for a phone:\n  {as_gateway}\n\nStorefronts:\n{storefronts}\n\n"
        f"Sign in at any of them with the password {password.read_text()}\n"
        f"  {CUSTOMER_EMAIL:34}a customer, who sees the call counted\n"
        f"  {LAB_EMAIL:34}the first storefront's customer who pays by the token\n"
        f"  {PREPAID_EMAIL:34}the first storefront's customer who pays in advance\n"
        f"  {STAFF_EMAIL:34}the seller's staff\n\n"
        f"{stand_ins}"
        f"To try Customers → Import, use {_saved_file('sample-customers.csv')}\n"
        f"Mail is written to {settings.HOME.path / 'mail'}. Stop with Ctrl-C."
    )
