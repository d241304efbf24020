from datetime import datetime
from typing import Any

from django.db.models import F
from django.http import HttpResponse
from django.shortcuts import render

from accounts.access import signed_in
from accounts.tenancy import seller_scope
from accounts.viewers import Visit
from billing.models import HourlyUsage
from licensing.keys.snippets import curl_line
from licensing.models import Subscription
from licensing.resellers.chain import supply_of
from licensing.seats.actions import live_license_keys
from licensing.standing import ENDED
from licensing.subscriptions.pages import subscription_of
from portal.dashboards import figures

LISTED = 100


def summary(subscription: Subscription, now: datetime) -> dict[str, Any]:
    standing = subscription.dates.standing(now)
    return {
        "subscription": subscription,
        "dates": subscription.dates,
        "standing": standing,
        "has_ended": standing in ENDED,
        "is_trial": subscription.dates.is_trial(now),
        "period": subscription.period(now),
        "gauges": figures.gauges(subscription, now),
    }


def wholesale_summary(wholesale: Subscription, now: datetime) -> dict[str, Any]:
    """A reseller's own subscription is a row of its parent."""
    with seller_scope(wholesale.seller_id):
        return summary(wholesale, now)


def details(subscription: Subscription, now: datetime) -> dict[str, Any]:
    """The summary, and what it takes to make a call."""
    calls = figures.calls_by("key_id", subscription, now)
    keys = subscription.keys.order_by(F("revoked_at").desc(nulls_first=True), "-created_at")[:LISTED]
    seats = live_license_keys(now).filter(subscription=subscription)
    supply = supply_of(subscription.seller, now)
    return summary(subscription, now) | {
        "is_unavailable": not supply.is_running,
        "curl": curl_line(subscription),
        "keys": [(key, calls.get(key.id, 0)) for key in keys],
        "seats": list(seats.select_related("key").order_by("-created_at")[:LISTED]),
        "seats_taken": seats.count(),
    }


@signed_in()
def subscription(request: Visit, subscription_id: str) -> HttpResponse:
    shown, now = subscription_of(request, subscription_id), request.now
    context = {
        "view": details(shown, now),
        "chart": figures.calls_by_day(HourlyUsage.objects.filter(subscription_id=shown.id), now),
        "operations": [
            (name.replace("/", " · "), calls) for name, calls in figures.calls_by("operation", shown, now).items()
        ][:LISTED],
    }
    return render(request, "portal/subscription.html", context)


@signed_in()
def usage(request: Visit, subscription_id: str) -> HttpResponse:
    """The part of the page that refreshes itself."""
    return render(
        request, "portal/parts/gauges.html", {"view": summary(subscription_of(request, subscription_id), request.now)}
    )
