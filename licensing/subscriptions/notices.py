"""The reminder, the urgent mail and the final mail on the way to expiry."""

from datetime import datetime

from django.db import transaction
from django.urls import reverse

from accounts.mail.outbox import queue_mail, withdraw_mail
from accounts.tenancy import across_sellers, seller_scope
from licensing.models import Subscription
from licensing.standing import Dates, Standing
from portal.kit.changes import lock
from portal.kit.jobs import isolated

STAGES = (Standing.EXPIRING, Standing.GRACE, Standing.EXPIRED)


def _notice(dates: Dates, now: datetime) -> str:
    """Names the mail that fits this moment. The date is part of the name, which is how an extension re-arms it."""
    standing = dates.standing(now)
    return f"{standing} {dates.expires_at.timestamp()}" if dates.expires_at and standing in STAGES else ""


def _topic(subscription: Subscription) -> str:
    return f"standing {subscription.id}"


def rearm(subscription: Subscription, now: datetime) -> None:
    """Call it when dates change, before saving. A mail that still waits and is no longer true is taken back."""
    subscription.notice_due_at = now
    if subscription.last_notice != _notice(subscription.dates, now):
        subscription.last_notice = ""
        withdraw_mail(_topic(subscription))


def queue_due_notices(now: datetime) -> None:
    with across_sellers("find the subscriptions that are due a notice"):
        due = list(Subscription.objects.filter(notice_due_at__lte=now).values_list("id", "seller_id"))
    for subscription_id, seller_id in due:
        with isolated(subscription_id), seller_scope(seller_id), transaction.atomic():
            _queue_notice(Subscription.objects.get(pk=subscription_id), now)


def _queue_notice(subscription: Subscription, now: datetime) -> None:
    """Only the present stage is looked at, so stages that passed during downtime send nothing."""
    lock(subscription)
    # A sweep that began later has been here already, and knows the time better.
    if subscription.notice_due_at is None or subscription.notice_due_at > now:
        return
    dates, seller = subscription.dates, subscription.seller
    notice, next_stage_at = _notice(dates, now), dates.next_stage_at(now)
    if not notice:
        withdraw_mail(_topic(subscription))
    elif notice != subscription.last_notice:
        queue_mail(
            seller,
            subscription.account.email,
            f"licensing/mail/{dates.standing(now)}.txt",
            subscription=subscription,
            dates=dates,
            what="trial of" if dates.is_trial(now) else "subscription to",
            is_reseller=subscription.plan.resale,
            button=("Renew", renewal_link(subscription)),
            topic=_topic(subscription),
            stale_at=next_stage_at,
            now=now,
        )
    subscription.last_notice, subscription.notice_due_at = notice, next_stage_at
    subscription.save(update_fields=["last_notice", "notice_due_at"])


def renewal_link(subscription: Subscription) -> str:
    return subscription.seller.url + reverse("subscription", args=[subscription.id])
