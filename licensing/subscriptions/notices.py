"""A subscription's mails: that it has started, and the reminder, urgent mail and final mail on the way to expiry."""

from datetime import datetime

from django.db import transaction
from django.utils.translation import gettext_lazy

from accounts import events
from accounts.mail.outbox import queue_mail, withdraw_mail
from accounts.tenancy import due_everywhere, seller_scope
from core.rows import lock
from core.runtime.jobs import isolated
from licensing.models import Subscription
from licensing.standing import CALLABLE, Dates, Standing, earliest

STAGES = (Standing.EXPIRING, Standing.GRACE, Standing.EXPIRED)


def _notice(dates: Dates, now: datetime) -> str:
    """Name the mail that fits this moment. The date is part of the name, which is how an extension re-arms it."""
    stage = _stage(dates, now)
    return f"{stage} {dates.expires_at.timestamp()}" if dates.expires_at and stage else ""


def _stage(dates: Dates, now: datetime) -> str:
    standing = dates.standing(now)
    if not dates.expires_unpaid:
        return standing if standing in STAGES else ""
    if standing in (Standing.GRACE, Standing.EXPIRED):
        return f"unpaid_{standing}"
    is_near = dates.payment_due_at and now >= dates.payment_due_at - dates.remind
    return "payment_due" if is_near and standing in CALLABLE else ""


def _topic(subscription: Subscription) -> str:
    return f"standing {subscription.id}"


def rearm(subscription: Subscription, now: datetime) -> None:
    """Have the notices looked at again.

    Call it when dates change, before saving. A mail that still waits and is no longer true is taken back.
    """
    subscription.notice_due_at = now
    if subscription.last_notice != _notice(subscription.dates, now):
        subscription.last_notice = ""
        withdraw_mail(_topic(subscription))


def queue_due_notices(now: datetime) -> None:
    for subscription_id, seller_id in due_everywhere(Subscription.objects.filter(notice_due_at__lte=now)):
        with isolated(subscription_id), seller_scope(seller_id), transaction.atomic():
            _queue_notice(Subscription.objects.get(pk=subscription_id), now)


def _queue_notice(subscription: Subscription, now: datetime) -> None:
    """Queue the mail for the present stage. Stages that passed during downtime send nothing."""
    lock(subscription)
    # A sweep that began later has been here already, and knows the time better.
    if subscription.notice_due_at is None or subscription.notice_due_at > now:
        return
    dates = subscription.dates
    seller = subscription.seller
    notice = _notice(dates, now)
    next_stage_at = dates.next_stage_at(now)
    if not notice:
        withdraw_mail(_topic(subscription))
    elif notice != subscription.last_notice:
        queue_mail(
            seller,
            subscription.account.email,
            f"licensing/mail/{_stage(dates, now)}.txt",
            account_id=subscription.account_id,
            subscription=subscription,
            dates=dates,
            is_trial=dates.is_trial(now),
            is_reseller=subscription.plan.resale,
            button=(gettext_lazy("Pay") if dates.expires_unpaid else gettext_lazy("Renew"), renewal_link(subscription)),
            topic=_topic(subscription),
            stale_at=next_stage_at,
            now=now,
        )
    if (standing := dates.standing(now)) != subscription.last_standing:
        events.emit(
            events.StandingChanged(account=subscription.account_id, subscription=subscription.id, standing=standing),
            now=now,
        )
    subscription.last_notice = notice
    subscription.last_standing = standing
    subscription.notice_due_at = earliest(next_stage_at, dates.next_change_at(now))
    subscription.save(update_fields=["last_notice", "last_standing", "notice_due_at"])


def needs_first_key(subscription: Subscription, now: datetime) -> bool:
    """Say whether only a key is missing for a first call. A reseller's calls are made with its customers' keys."""
    return (
        subscription.dates.standing(now) in CALLABLE and not subscription.plan.resale and not subscription.keys.exists()
    )


def announce_start(subscription: Subscription, now: datetime) -> None:
    """Lead a customer who had to wait on to a first key. A transfer arrives days after they have left the page."""
    if subscription.created_at < now and needs_first_key(subscription, now):
        seller = subscription.seller
        queue_mail(
            seller,
            subscription.account.email,
            "licensing/mail/started.txt",
            account_id=subscription.account_id,
            subscription=subscription,
            button=(gettext_lazy("Create my first key"), f"{seller.url}/subscriptions/{subscription.id}/keys/new"),
            now=now,
        )


def renewal_link(subscription: Subscription, page: str = "") -> str:
    """Return the URL at which a customer can renew or pay.

    A reseller may have a sign-in at its own storefront alone, whose overview shows its wholesale plan.
    """
    # Grants hold this link. `reverse` would import every page into a web worker, which takes seconds and 50 MB.
    account = subscription.account
    if subscription.plan.resale and hasattr(account, "reseller") and not account.members.exists():
        return account.reseller.url + "/dashboard"
    return subscription.seller.url + (page or f"/subscriptions/{subscription.id}")
