"""The first screen after signing in."""

from datetime import datetime, timedelta
from typing import Any

from django.db.models import Q
from django.http import HttpResponse
from django.shortcuts import render
from django.urls import reverse

from accounts.access import signed_in
from accounts.models import Account, Mail, Seller
from accounts.viewers import Visit
from billing.invoices.earnings import earnings
from billing.models import HourlyUsage
from billing.payments.settling import overdue
from gateway.access_log.search import bursts
from gateway.models import ClientId, Instance, Workflow
from licensing.models import Plan, Service, Subscription
from licensing.resellers.chain import wholesale_subscription
from licensing.standing import ENDED, Standing
from portal.dashboards import figures, subscriptions

LAPSING_WINDOW, LAPSING_LISTED = timedelta(days=14), 10


@signed_in()
def dashboard(request: Visit) -> HttpResponse:
    if account := request.viewer.account:
        return render(request, "portal/dashboard.html", _for_customer(account, request.now))
    return render(request, "portal/overview.html", _for_staff(request.seller, request.now))


def _for_customer(account: Account, now: datetime) -> dict[str, Any]:
    held = list(account.subscriptions.select_related("plan", "account").order_by("-created_at"))
    # With nothing running, the latest stays in view: it says why calls are refused, and how to renew.
    shown = [s for s in held if not s.dates.is_over(now)] or held[:1]
    return {
        "account": account,
        "views": [subscriptions.details(subscription, now) for subscription in shown],
        "earlier": [(s, s.dates.standing(now)) for s in held if s not in shown],
    }


def _checklist(seller: Seller, has_calls: bool) -> list[tuple[str, str, bool]]:
    steps = [
        ("Make a plan", reverse("new-plan"), Plan.objects.exists()),
        ("Give customers an address to write to", reverse("edit-brand"), bool(seller.contact_email) or has_calls),
        ("Get your first customer", reverse("customers"), Subscription.objects.exists()),
        ("See the first call counted", reverse("access-log"), has_calls),
    ]
    if seller.is_operator:
        steps.insert(0, ("Put your API behind the gateway", reverse("edit-catalog"), Service.objects.exists()))
    return [] if all(done for *_, done in steps) else steps


def _lapsing(now: datetime) -> list[tuple[Subscription, Standing]]:
    near = (now - LAPSING_WINDOW, now + LAPSING_WINDOW)
    candidates = Subscription.objects.filter(
        Q(ends_at__range=near)
        | Q(trial_ends_at__range=near, anchor=None)
        | Q(cancels_at__range=near)
        | Q(payment_due_at__range=(near[0], now))
    )
    running = [s for s in candidates.select_related("plan", "account")[:1000] if s.dates.standing(now) not in ENDED]
    running.sort(key=lambda subscription: subscription.dates.cut_off_at or now)
    return [(subscription, subscription.dates.standing(now)) for subscription in running[:LAPSING_LISTED]]


def _for_staff(seller: Seller, now: datetime) -> dict[str, Any]:
    wholesale = None if seller.is_operator else wholesale_subscription(seller, now)
    return {
        "checklist": _checklist(seller, HourlyUsage.objects.exists()),
        "chart": figures.calls_by_day(HourlyUsage.objects.all(), now),
        "customers": Account.objects.count(),
        "trials": Subscription.objects.filter(trial_ends_at__gt=now).count(),
        "unapproved": Account.objects.filter(approved_at=None, suspended_at=None).count(),
        "earnings": earnings(seller, now),
        "overdue": overdue(now).count(),
        "requested_ids": ClientId.objects.filter(is_approved=False).count(),
        "uncertain": Workflow.objects.filter(pk__in=Instance.objects.filter(is_uncertain=True).values("workflow_id")),
        "lapsing": _lapsing(now),
        "bursts": bursts(now),
        "stuck_mail": Mail.objects.filter(attempts__gt=0).count(),
        "wholesale": subscriptions.wholesale_summary(wholesale, now) if wholesale else None,
    }
