"""Events for a seller's own programs. Like mail, each is an outbox row written in the transaction that causes it."""

import json
from datetime import datetime
from typing import Any

from django.utils import timezone

from accounts.models import Delivery, Webhook

EVENTS = (
    *(
        "account.created",
        "account.changed",
        "account.approved",
        "account.suspended",
        "account.restored",
        "account.deleted",
        "account.erased",
    ),
    *("subscription.started", "subscription.trial_started", "subscription.activated", "subscription.plan_changed"),
    *("subscription.end_changed", "subscription.trial_changed", "subscription.cancelled", "subscription.resumed"),
    *("standing.changed", "quota.reached", "invoice.issued", "invoice.paid", "invoice.credited"),
    *("payment.received", "payment.refunded", "payment.failed", "import.finished"),
)


def emit(event: str, *, now: datetime | None = None, **data: Any) -> None:
    """To the webhooks of the seller in scope. `data` is ids and plain facts; the API has the rest."""
    now = now or timezone.now()
    for webhook in Webhook.objects.filter(enabled=True).values("id", "events"):
        if not webhook["events"] or event in webhook["events"]:
            body = json.dumps({"type": event, "timestamp": now.isoformat(), "data": data})
            Delivery.objects.create(
                webhook_id=webhook["id"], event=event, body=body, next_attempt_at=now, created_at=now
            )
