"""The first screen after signing in."""

from datetime import datetime
from typing import Any

from django.http import HttpResponse
from django.shortcuts import render
from django.urls import reverse

from accounts.access import signed_in
from accounts.customers.wanted_pages import wanted_page_of
from accounts.models import Account, Mail, Seller
from accounts.viewers import Visit
from billing.models import BillingSettings, HourlyUsage, Price
from billing.wallets.views import wallet_views
from gateway.access_log.search import recent_bursts
from gateway.models import ClientId, Instance, Workflow
from licensing.chain import wholesale_subscription
from licensing.models import Plan, Service, Subscription
from licensing.resellers.registration import plan_taken_at
from portal.dashboards import subscriptions, tokens
from portal.dashboards.failures import failures_to_show
from portal.dashboards.snapshots import figures_for


@signed_in()
def dashboard(request: Visit) -> HttpResponse:
    if account := request.viewer.account:
        return render(request, "portal/dashboard.html", _for_customer(account, request.now))
    return render(request, "portal/overview.html", _for_staff(request.seller, request.now))


def _for_customer(account: Account, now: datetime) -> dict[str, Any]:
    newest_first = list(account.subscriptions.select_related("plan", "account").order_by("-created_at"))
    # With nothing running, the latest stays in view: it says why calls are refused, and how to renew.
    shown = [s for s in newest_first if not s.dates.is_over(now)] or newest_first[:1]
    return {
        "account": account,
        "wallets": wallet_views(account, now),
        "failures": failures_to_show(account, now),
        "views": [subscriptions.details(subscription, now) for subscription in shown],
        "wanted_plan": None if shown else plan_taken_at(wanted_page_of(account, now)),
        "earlier": [(s, s.dates.standing(now)) for s in newest_first if s not in shown],
    }


def _checklist(seller: Seller, has_calls: bool) -> list[tuple[str, str, bool]]:
    steps = [
        ("Make a plan", reverse("new-plan"), Plan.objects.exists()),
        ("Get your first customer", reverse("customers"), Subscription.objects.exists()),
        ("See the first call counted", reverse("access-log"), has_calls),
    ]
    # A shop that already sells is not held to what it can do without.
    if not has_calls:
        steps.insert(1, ("Give customers an address to write to", reverse("edit-brand"), bool(seller.contact_email)))
    if Price.objects.exists() or not has_calls:
        billing = BillingSettings.read()
        can_be_paid = bool(billing.payment_instructions or billing.takes_cards)
        steps.insert(1, ("Say how customers pay you", reverse("edit-billing"), can_be_paid))
    if seller.is_operator:
        steps.insert(0, ("Put your API behind the gateway", reverse("new-service"), Service.objects.exists()))
    return [] if all(done for *_, done in steps) else steps


def _for_staff(seller: Seller, now: datetime) -> dict[str, Any]:
    wholesale = None if seller.is_operator else wholesale_subscription(seller, now)
    return {
        "checklist": _checklist(seller, HourlyUsage.objects.exists()),
        "figures": figures_for(seller, now),
        "requested_ids": ClientId.objects.filter(is_approved=False).count(),
        "uncertain": Workflow.objects.filter(pk__in=Instance.objects.filter(is_uncertain=True).values("workflow_id")),
        "bursts": recent_bursts(now),
        "unmetered": tokens.unmetered_calls(now) if tokens.reads_usage() else [],
        "stuck_mail": Mail.objects.filter(attempts__gt=0).count(),
        "wholesale": subscriptions.wholesale_summary(wholesale, now) if wholesale else None,
    }
