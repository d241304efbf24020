"""Applying a catalog, all or nothing, and writing it out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

import yaml
from django.db import transaction

from accounts.models import Seller
from accounts.viewers import Actor
from billing.prices.actions import set_price
from licensing.models import Plan
from licensing.plans.actions import put_plan
from licensing.services.actions import describe_service, put_service, whole_services
from portal.catalog import fields
from portal.catalog.document import Node
from portal.catalog.mistakes import CatalogError, Collector, Mistake
from portal.kit.changes import Change
from portal.kit.encryption import Undecryptable
from portal.kit.refusals import Invalid, Refusal


@contextmanager
def _located_in(node: Node) -> Iterator[None]:
    """Actions name a field; a catalog's author needs its line."""
    try:
        yield
    except Invalid as invalid:
        places = {field: node.at(field) for field in invalid.errors}
        raise CatalogError(
            *(
                Mistake(said, place.path, place.line)
                for field, place in places.items()
                for said in invalid.errors[field]
            )
        ) from None


def _named(slug: str, wanted: dict[str, Any]) -> dict[str, Any]:
    return wanted | {"name": wanted["name"] or slug}


def _put_plan(seller: Seller, slug: str, wanted: dict[str, Any], node: Node, *, by: Actor, now: datetime) -> Change:
    terms = _named(slug, wanted)
    price = terms.pop("price")
    with _located_in(node):
        change = put_plan(seller, slug, terms, by=by, now=now)
        is_repriced = set_price(Plan.objects.get(slug=slug), price, by=by)
    return replace(change, fields=[*change.fields, "price"]) if is_repriced and change.fields is not None else change


def apply_plan(seller: Seller, slug: str, node: Node, *, is_new: bool = False, by: Actor, now: datetime) -> Plan:
    """One plan, from a form or the API."""
    if not fields.SLUG.fullmatch(slug):
        raise Invalid(slug=fields.SLUG_ADVICE)
    wanted = fields.PLAN.read(node)
    with transaction.atomic():
        if _put_plan(seller, slug, wanted, node, by=by, now=now).outcome != "created" and is_new:
            raise Invalid(slug="You already have a plan of this name.")
    return Plan.objects.get(slug=slug)


def apply_catalog(seller: Seller, root: Node, *, dry_run: bool = False, by: Actor, now: datetime) -> list[Change]:
    if not seller.is_operator and (others := root.entries().keys() & {"services", "workflows"}):
        raise Refusal("permission_denied", f"Only the operator defines {min(others)}. Your catalog holds plans alone.")
    catalog, collector = fields.CATALOG.read(root), Collector()
    with transaction.atomic():
        changes = [put_service(slug, _named(slug, wanted), by=by) for slug, wanted in catalog["services"].items()]
        for slug, node in root.at("plans").entries().items() if catalog["plans"] else ():
            with collector.attempt():
                changes.append(_put_plan(seller, slug, catalog["plans"][slug], node, by=by, now=now))
        collector.raise_if_any()
        transaction.set_rollback(dry_run)
    return changes


def describe_plan(plan: Plan) -> dict[str, Any]:
    price = next((price.written for price in plan.prices.all() if price.is_current), None)
    return {field: price if field == "price" else getattr(plan, field) for field in fields.PLAN.fields}


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_decimal(self, number: Decimal) -> yaml.ScalarNode:
        text = f"{number:f}"
        return self.represent_scalar(f"tag:yaml.org,2002:{'float' if '.' in text else 'int'}", text)

    def represent_short_list(self, items: list[Any]) -> yaml.SequenceNode:
        is_flat = not any(isinstance(item, dict) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_flat)


_Dumper.add_representer(Decimal, _Dumper.represent_decimal)
_Dumper.add_representer(list, _Dumper.represent_short_list)


def export_catalog(seller: Seller) -> str:
    try:
        services = {s.slug: describe_service(s) for s in whole_services()} if seller.is_operator else {}
    except Undecryptable:
        raise Refusal("conflict", "Upstream headers were stored under another SECRET_KEY. Apply them again.") from None
    plans = {plan.slug: describe_plan(plan) for plan in Plan.objects.prefetch_related("prices").order_by("created_at")}
    written = fields.CATALOG.write({"services": services, "plans": plans})
    return yaml.dump(written or {"plans": {}}, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)
