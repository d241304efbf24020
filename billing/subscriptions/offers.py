"""What a customer reads about a change of plan before confirming it."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from django.utils.translation import gettext as _

from billing import money
from billing.models import Period, Schedule
from billing.models.queries import latest_period
from billing.periods import closing, proration, statements
from billing.pricing.lines import Kind, net_total
from billing.pricing.segments import fee_lines
from billing.pricing.wording import in_words, meter_name
from billing.subscriptions.first_invoices import has_card
from billing.subscriptions.plan_changes import Choice, Timing, choice_of, trial_end_after
from core.refusals import Refusal
from core.values.quantities import grouped
from core.web.template_filters import day
from licensing.models import Plan, Service, Subscription
from licensing.quotas import as_decimal, round_down


@dataclass(frozen=True)
class Offer:
    """One option on a page. It is worked out by the same functions that then make the change."""

    # What the form sends for it.
    value: str
    title: str
    sentences: list[str]
    is_available: bool = True


def offer_to_change(schedule: Schedule, plan: Plan, now: datetime) -> Offer:
    """Describe a change to another plan, or why it cannot be made."""
    try:
        choice = choice_of(schedule, plan, now)
    except Refusal as refusal:
        return Offer(plan.slug, plan.name, [refusal.reason], is_available=False)
    terms = choice.price.terms if choice.price else None
    sentences = [
        f"{in_words(terms)}.",
        *_lost_services(schedule.subscription.plan, plan),
        *_when_and_what(schedule, choice, now),
        *side_effects(schedule, plan),
    ]
    return Offer(plan.slug, plan.name, sentences)


def _lost_services(old: Plan, new: Plan) -> list[str]:
    """Name the services that the keys would stop opening, if there are any."""
    lost = Service.objects.filter(slug__in=set(old.services) - set(new.services)).order_by("name")
    names = ", ".join(lost.values_list("name", flat=True))
    return [_("You lose access to %(services)s.") % {"services": names}] if names else []


def offer_to_stay(schedule: Schedule) -> Offer:
    plan = schedule.subscription.plan
    sentences = [f"{in_words(schedule.terms)}.", *side_effects(schedule, plan)]
    return Offer(plan.slug, _("%(plan)s (your plan)") % {"plan": plan}, sentences)


def side_effects(schedule: Schedule, plan: Plan) -> list[str]:
    """Say what else choosing `plan` undoes."""
    subscription = schedule.subscription
    sentences = []
    if schedule.next_plan not in (None, plan):
        sentences.append(_("This drops your scheduled change to %(next_plan)s.") % {"next_plan": schedule.next_plan})
    if schedule.pending_plan not in (None, plan):
        plan_name = schedule.pending_plan
        if schedule.pending_invoice_id:
            sentences.append(
                _("This drops your pending change to %(plan_name)s, and cancels its invoice.")
                % {"plan_name": plan_name}
            )
        else:
            sentences.append(_("This drops your pending change to %(plan_name)s.") % {"plan_name": plan_name})
    if subscription.cancels_at and plan != subscription.plan:
        sentences.append(_("This takes back your cancellation: the subscription resumes, and goes on renewing."))
    return sentences


def next_period_start(subscription: Subscription, now: datetime) -> datetime:
    return closing.next_start(subscription, latest_period(subscription)) or subscription.period(now).end


def facts_behind(schedule: Schedule, now: datetime) -> tuple[object, ...]:
    """Return what the offers for a subscription rest on, other than prices and the passing of time."""
    subscription = schedule.subscription
    waiting = (subscription.awaits_payment, schedule.next_plan_id, schedule.pending_plan_id, subscription.cancels_at)
    return subscription.plan_id, schedule.price_id, subscription.period(now).start, *waiting


def _when_and_what(schedule: Schedule, choice: Choice, now: datetime) -> Iterable[str]:
    subscription = schedule.subscription
    terms = choice.price.terms if choice.price else None
    period = latest_period(subscription)
    if choice.timing is Timing.NEXT_PERIOD:
        start = next_period_start(subscription, now)
        return [
            _("It applies from %(date)s, when this period ends. Nothing changes until then.") % {"date": day(start)}
        ]
    if choice.timing is Timing.AFTER_PAYMENT:
        assert terms is not None
        meanwhile = _("Until then you stay on %(plan)s.") % {"plan": subscription.plan}
        if terms.fee:
            fee = money.format_money(money.to_minor(terms.fee, terms.currency), terms.currency)
            return [
                _("You get an invoice for %(fee)s now. A new period on %(plan)s begins once it is paid.")
                % {"fee": fee, "plan": choice.plan},
                meanwhile,
            ]
        if not has_card(subscription.account):
            return [
                _("It applies once you have saved a card, or %(seller)s approves it.")
                % {"seller": subscription.seller},
                meanwhile,
            ]
    if period is None:
        return [_before_first_period(schedule, choice, now)]
    return _at_once(schedule, period, choice, now)


def _before_first_period(schedule: Schedule, choice: Choice, now: datetime) -> str:
    """Describe a change in a trial, after one that has expired, or in time that was paid for elsewhere."""
    subscription = schedule.subscription
    if choice.timing is Timing.AFTER_PAYMENT:
        return _("It applies now, and is billed from now.")
    ends_at = trial_end_after(subscription, choice.plan, now) or now
    if choice.price is None:
        return _("It applies now, and goes on after your trial.") if now < ends_at else _("It applies now.")
    if subscription.anchor and schedule.price:
        return _("It applies now. Your trial goes on, and you pay from %(date)s.") % {"date": day(ends_at)}
    if ends_at <= now:
        return _("Your trial has ended. You pay nothing until you choose to go on.")
    return _("It applies now. Your trial goes on until %(date)s, and ends then unless you choose to go on.") % {
        "date": day(ends_at)
    }


def _at_once(schedule: Schedule, period: Period, choice: Choice, now: datetime) -> Iterator[str]:
    change = proration.work_out(schedule, period, choice.plan, choice.price, prorates_allowance=True, now=now)
    if change.restarts:
        yield _("It applies now, with a new period until %(date)s and fresh counters.") % {"date": day(change.end)}
    else:
        yield _("It applies now.")
    if change.lines:
        yield _cost(change, choice.price.terms.currency if choice.price else schedule.currency)
    if change.restarts:
        yield from _closing_cost(schedule, period, change)
    elif change.quota:
        yield from _units(schedule, change, now)


def _closing_cost(schedule: Schedule, period: Period, change: proration.PriceChange) -> Iterator[str]:
    """Say what the period costs that a restart closes."""
    closed = copy(period)
    closed.segments = [*period.segments[:-1], change.old]
    closed.end = change.new.start
    lines = statements.not_yet_billed(schedule.subscription, closed)
    if amount := net_total(lines):
        has_minimum = any(line.kind == Kind.MINIMUM for line in lines)
        what = (
            _("your present plan's minimum until now") if has_minimum else _("your usage so far, at your present price")
        )
        yield _("You also pay %(amount)s for %(what)s.") % {
            "amount": money.format_money(amount, schedule.currency),
            "what": what,
        }


def _cost(change: proration.PriceChange, currency: str) -> str:
    fee = net_total(fee_lines(change.new, change.end))
    back = -net_total(change.credit)
    what = _("the new period") if change.restarts else _("the rest of this period")
    if not back:
        return _("You pay %(amount)s for %(what)s.") % {"amount": money.format_money(fee, currency), "what": what}
    return _("You pay %(amount)s for %(what)s: %(fee)s, less %(credit)s for what is left of %(plan)s.") % {
        "amount": money.format_money(max(fee - back, 0), currency),
        "what": what,
        "fee": money.format_money(fee, currency),
        "credit": money.format_money(back, currency),
        "plan": change.old.plan,
    }


def _units(schedule: Schedule, change: proration.PriceChange, now: datetime) -> Iterator[str]:
    """Say how many units the period has after the change, since that is not the plan's whole figure."""
    assert change.quota is not None
    subscription = schedule.subscription
    time_left = subscription.period(now).share_after(now)
    quota_now = subscription.plan_quota(now)
    for meter in sorted(change.new.meters):
        included = change.new.period_allowance(meter)
        whole = change.new.allowance(meter)
        quota = change.new.quota.get(meter)
        if included and whole is not None and whole != quota:
            before = change.allowances_before.get(meter)
            figures = _figures(included, before and round_down(before, like=whole), whole, meter)
            yield _("Included in this period, until %(date)s: %(figures)s") % {
                "date": day(change.end),
                "figures": figures,
            }
        if quota is not None:
            limit = Fraction(change.quota.limit(meter, Decimal(as_decimal(quota)), time_left=time_left))
            before = Fraction(quota_now[meter]) if meter in quota_now else None
            figures = _figures(limit, before, quota, meter)
            yield _("Quota for this period, until %(date)s: %(figures)s") % {
                "date": day(change.end),
                "figures": figures,
            }


def _figures(units: Fraction, before: Fraction | None, whole: Fraction, meter: str) -> str:
    usage = f"{grouped(as_decimal(units))} {meter_name(meter)}"
    if before and units > before:
        total = _("%(usage)s in all, which is %(quantity)s more than now.") % {
            "usage": usage,
            "quantity": grouped(as_decimal(units - before)),
        }
    else:
        total = _("%(usage)s in all.") % {"usage": usage}
    return (
        total + " " + _("Each later period has %(quantity)s.") % {"quantity": grouped(as_decimal(whole))}
        if whole != units
        else total
    )
