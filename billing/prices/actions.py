from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from django.db import transaction
from django.db.models import Count, QuerySet
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from accounts.audit import trail
from accounts.mail.outbox import queue_mail
from accounts.models import Account
from accounts.viewers import Actor
from billing import money
from billing.models import Price, Schedule
from billing.pricing.lines import Kind, Line, net_total
from billing.pricing.segments import Segment, fee_lines, seconds
from billing.pricing.terms import Terms
from billing.pricing.usage_costs import usage_lines
from core.refusals import Invalid
from core.rows import lock
from core.values.spelling import suggestion
from licensing.models import LOGINS_METER, Plan
from licensing.periods import period_at
from licensing.subscriptions.notices import renewal_link


def current_price(plan: Plan) -> Price | None:
    return plan.prices.filter(is_current=True).first()


def current_terms(plans: Iterable[Plan]) -> dict[str, Terms]:
    return {price.plan_id: price.terms for price in Price.objects.filter(plan__in=list(plans), is_current=True)}


@transaction.atomic
def set_price(plan: Plan, from_catalog: Mapping[str, Any] | None, *, is_new_plan: bool, by: Actor) -> bool:
    """Set the price that new subscribers get, and say whether it changed. The caller holds the catalog's lock."""
    terms = Terms.from_json(from_catalog) if from_catalog else None
    if terms:
        _check_terms(plan, terms)
    earlier = current_price(plan)
    if terms == (earlier.terms if earlier else None):
        return False
    plan.prices.update(is_current=False)
    if terms:
        # Going back to an earlier price leaves those who are still on it with nothing to be moved to.
        new = Price(plan=plan, written=from_catalog, follows_free=False)
        price = next((old for old in plan.prices.filter(is_agreed=False) if old.terms == terms), new)
        price.follows_free |= earlier is None and not is_new_plan
        price.is_current = True
        price.save()
    trail.record("plan.price_changed", plan, by=by)
    return True


def _check_terms(plan: Plan, terms: Terms) -> None:
    if plan.resale and LOGINS_METER in terms.usage:
        raise Invalid({"price.usage.logins": ["A resale plan cannot price logins. The reseller does, in its own."]})
    for field, amount in (("price.fee", terms.fee), ("price.minimum", terms.minimum)):
        if money.exact_minor(money.exact_decimal(amount), terms.currency, field) > money.LARGEST_LINE:
            raise Invalid({field: ["This amount is too large for an invoice."]})


def count_on_earlier_prices() -> Counter[str]:
    """Count, for each plan's id, the subscribers that `on_earlier_prices` would return."""
    prices = list(Price.objects.all())
    current = {price.plan_id: price for price in prices if price.is_current}
    counts = Counter[str]()
    once_free = {price.plan_id for price in prices if price.follows_free}
    groups = (
        Schedule.objects.filter(is_finished=False)
        .values_list("subscription__plan_id", "currency", "is_moved", "moved_price_id", "usual_price_id")
        .annotate(Count("id"))
    )
    # Two queries: joined by OR, they would read every subscriber.
    for plan_id, currency, is_moved, moved_price_id, usual_price_id, count in (
        *groups.filter(price__in=[price for price in prices if not price.is_current]),
        *groups.filter(price=None, subscription__plan__in=once_free & current.keys()),
    ):
        price = current.get(plan_id)
        is_on_its_way = is_moved and moved_price_id == (price.id if price else None)
        has_agreed_price = price is not None and usual_price_id == price.id
        if not (is_on_its_way or has_agreed_price) and (price is None or currency in ("", price.terms.currency)):
            counts[plan_id] += count
    return counts


def on_earlier_prices(plan: Plan) -> QuerySet[Schedule]:
    """Return the plan's subscribers that can be moved to its current price, and have not been."""
    price = current_price(plan)
    staying = (
        Schedule.objects.filter(subscription__plan=plan, is_finished=False)
        .exclude(price=price)
        .exclude(is_moved=True, moved_price=price)
    )
    if price is None:
        return staying
    return staying.filter(currency__in=["", price.terms.currency]).exclude(usual_price=price)


def _announce(schedule: Schedule, message: str, now: datetime) -> None:
    subscription = schedule.subscription
    start = schedule.move_applies_at(now)
    if start is None or subscription.dates.is_over(start):
        return
    # An agreed price may begin between now and then.
    last_start = subscription.period(start - timedelta.resolution).start
    old = schedule.price_from(last_start) if last_start > now else schedule.price
    queue_mail(
        subscription.seller,
        subscription.account.email,
        "billing/mail/price_change.txt",
        account_id=subscription.account_id,
        subscription=subscription,
        old=old.terms if old else None,
        new=schedule.moved_price.terms if schedule.moved_price else None,
        start=start,
        message=message.replace("\r", ""),
        button=(gettext_lazy("See your subscription"), renewal_link(subscription)),
        now=now,
    )


def move_subscribers(
    plan: Plan, *, not_before: datetime | None = None, notify: bool = False, message: str = "", by: Actor, now: datetime
) -> int:
    """Give the plan's subscribers its current price, and return how many they are.

    Each gets it with its next period, or with the first that begins at `not_before` or later.
    """
    if not_before and not_before <= now:
        raise Invalid(not_before="Give a date in the future, or none for each subscriber's next period.")
    price = current_price(plan)
    moved = 0
    for schedule_id in list(on_earlier_prices(plan).values_list("id", flat=True)):
        with transaction.atomic():
            lock(Account.objects.get(subscriptions__schedule=schedule_id))
            if schedule := on_earlier_prices(plan).filter(pk=schedule_id).first():
                schedule.is_moved = True
                schedule.moved_price = price
                schedule.moved_from = not_before
                schedule.save(update_fields=["is_moved", "moved_price", "moved_from"])
                if notify:
                    _announce(schedule, message, now)
                moved += 1
    trail.record("plan.subscribers_moved", plan, by=by, subscriptions=moved, not_before=not_before or [], mailed=notify)
    return moved


def quote(plan: Plan, terms: Terms, usage: Mapping[str, Decimal], now: datetime) -> list[Line]:
    """Price one whole period, by the same functions that write invoices."""
    for meter in usage:
        # A misspelt meter would quietly cost nothing.
        if meter not in (known := {"calls", LOGINS_METER, *terms.meters, *plan.quota}):
            raise Invalid(
                {f"usage.{meter}": [_("This plan has no such meter. %(hint)s") % {"hint": suggestion(meter, known)}]}
            )
    period = period_at(now, now, terms.months)
    segment = Segment(now, plan.name, replace(terms, prepaid=False), seconds(period), plan_slug=plan.slug)
    used = {(0, meter): {now.date().isoformat(): quantity} for meter, quantity in usage.items()}
    lines = list(usage_lines([segment], period.end, used).values())
    if covered := min(money.to_minor(terms.included, terms.currency), net_total(lines)):
        lines.append(Line(Kind.USAGE, _("Usage that the plan includes"), -covered, plan=plan.slug))
    return [*fee_lines(segment, period.end), *lines]
