"""The pages on which a customer takes a plan, or changes to another."""

from functools import partial
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse
from django.utils.translation import gettext as _

from accounts.access import after_terms, customer
from accounts.roles import Ability
from accounts.viewers import CustomerVisit
from billing.models import BillingSettings, Schedule
from billing.periods.sweep import bring_up_to_date
from billing.prices.actions import current_price, current_terms
from billing.pricing.terms import Terms
from billing.pricing.wording import in_words
from billing.profiles.actions import tax_notice
from billing.profiles.forms import AddressQuestion
from billing.subscriptions import actions, offers
from billing.subscriptions.first_invoices import has_card
from billing.subscriptions.offers import Offer
from billing.subscriptions.plan_changes import choose_plan
from core.refusals import Refusal
from core.values import durations
from core.web.forms import ConfirmationForm, form_page
from core.web.template_filters import day
from licensing.keys.actions import create_key
from licensing.keys.pages import show_secret
from licensing.models import Plan, Subscription
from licensing.subscriptions.actions import plans_open_to
from licensing.subscriptions.pages import page_for, subscription_of
from licensing.subscriptions.trials import has_had_trial

AS_SECOND = "second"


class OfferSelect(forms.RadioSelect):
    """Radio buttons whose labels are offers."""

    template_name = "billing/offers.html"


class PlanForm(ConfirmationForm):
    """A choice between `offers`, if any, under the field name `field`, and a coupon where a plan has a price."""

    def __init__(
        self,
        plans: list[Plan],
        field: str,
        options: list[Offer],
        facts: object,
        *args: Any,
        offers_key: bool = False,
        **kwargs: Any,
    ) -> None:
        prices = current_terms(plans)
        written = sorted((plan_id, terms.to_json()) for plan_id, terms in prices.items())
        super().__init__((written, facts), *args, **kwargs)
        if options:
            choices: list[Any] = [(offer.value, offer) for offer in options]
            self.fields[field] = forms.ChoiceField(
                label=_("Plan") if field == "plan" else _("You already have a plan for this service"),
                choices=choices,
                widget=OfferSelect,
                error_messages={"required": _("Choose one of these.")},
            )
        if prices:
            self.fields["coupon"] = forms.CharField(label=_("Coupon"), max_length=40, required=False)
        if offers_key:
            self.fields["with_key"] = forms.BooleanField(
                label=_("Create my first key now"), required=False, initial=True
            )


def _current_schedule(request: CustomerVisit, subscription: Subscription) -> Schedule:
    bring_up_to_date(subscription, request.now, with_usage=True)
    return Schedule.objects.select_related("subscription__plan", "price").get(subscription=subscription)


def _change(request: CustomerVisit, subscription: Subscription, plan: Plan, coupon: str) -> str:
    """Make the change, and say what has happened."""
    before = Schedule.objects.get(subscription=subscription)
    side_effects = offers.side_effects(before, plan)
    choose_plan(subscription, plan, coupon=coupon, by=request.viewer.actor, now=request.now)
    after = Schedule.objects.get(subscription=subscription)
    if after.pending_plan:
        outcome = _("Your change to %(plan)s is pending.") % {"plan": plan}
    elif after.next_plan:
        start = day(offers.next_period_start(subscription, request.now))
        outcome = _("You change to %(plan)s on %(day)s.") % {"plan": plan, "day": start}
    else:
        outcome = _("You are on %(plan)s.") % {"plan": plan}
    messages.success(request, " ".join([outcome, *side_effects]))
    return page_for(subscription)


def _starts_now(request: CustomerVisit, terms: Terms) -> bool:
    """Say whether a price has no first invoice to wait for, and a wallet or a card to pay for its usage."""
    return not terms.fee and (terms.prepaid or has_card(request.account))


def _how_it_starts(request: CustomerVisit, plan: Plan, *, is_trial: bool) -> str:
    if plan.trial and is_trial:
        length = durations.in_words(plan.trial)
        return _("The trial is free for %(length)s, and ends unless you choose to go on.") % {"length": length}
    if price := current_price(plan):
        if price.terms.fee:
            sentence = _("%(price)s. It starts once you have paid, and you can cancel to the end of any period.")
        elif _starts_now(request, price.terms):
            sentence = _("%(price)s. It starts now.")
        elif BillingSettings.read().takes_cards:
            sentence = _("%(price)s. It starts once you have saved a card.")
        else:
            sentence = _("%(price)s. It starts once %(seller)s approves it.")
        return sentence % {"price": in_words(price.terms), "seller": request.seller}
    if plan.trial:
        return _("You have had your trial. Contact %(seller)s for this plan.") % {"seller": request.seller}
    return _("It starts now.")


def _offer_in_place_of(request: CustomerVisit, schedule: Schedule, plan: Plan, how_it_starts: str) -> Offer:
    other = schedule.subscription
    names = {"old": other.plan, "new": plan}
    if other.awaits_payment:
        dropped = _("%(old)s has not started, so it is cancelled and you owe nothing for it.") % names
        return Offer(other.id, _("Take %(new)s instead of %(old)s") % names, [how_it_starts, dropped])
    offer = offers.offer_to_change(schedule, plan, request.now)
    sentences = [*offer.sentences, _("Your keys stay the same.")] if offer.is_available else offer.sentences
    return Offer(other.id, _("Change from %(old)s to %(new)s") % names, sentences, offer.is_available)


@customer(Ability.BILL)
@after_terms
def take_plan(request: CustomerVisit, slug: str) -> HttpResponse:
    plan = get_object_or_404(plans_open_to(request.account, request.now), slug=slug)
    names = {"plan": plan}
    is_trial = bool(plan.trial) and not has_had_trial(request.account)
    how_it_starts = _how_it_starts(request, plan, is_trial=is_trial)
    others = {other.id: other for other in actions.subscriptions_overlapping(request.account, plan, request.now)}
    schedules = [_current_schedule(request, other) for other in others.values()]
    facts = (is_trial, [offers.facts_behind(schedule, request.now) for schedule in schedules])
    options = [_offer_in_place_of(request, schedule, plan, how_it_starts) for schedule in schedules]
    suggested = next((offer.value for offer in options if offer.is_available), None)
    if options:
        both = _("You keep your present plan too, and each is billed by itself. The new one needs keys of its own.")
        options.append(Offer(AS_SECOND, _("Add %(plan)s as a second subscription") % names, [how_it_starts, both]))
    price = current_price(plan)
    leads_to_invoice = bool(price and (options or not is_trial))
    address = AddressQuestion(request, leads_to_invoice=leads_to_invoice)
    starts_now = is_trial or price is None or _starts_now(request, price.terms)
    offers_key = starts_now and not options and not plan.resale and Ability.DEVELOP in request.viewer.can

    def act(data: dict[str, Any]) -> str | HttpResponse:
        address.save(data)
        other = others.get(data.get("how", ""))
        coupon = data.get("coupon", "")
        if other and not other.awaits_payment:
            return _change(request, other, plan, coupon)
        if not others and request.POST.get("how", AS_SECOND) != AS_SECOND:
            raise Refusal(
                "conflict", _("Your subscriptions have changed meanwhile. Read this page, and confirm again.")
            )
        subscription = actions.take_plan(
            request.account,
            plan,
            coupon=coupon,
            as_second=data.get("how") == AS_SECOND,
            instead_of=other,
            by=request.viewer.actor,
            now=request.now,
        )
        if subscription.awaits_payment:
            return page_for(subscription)
        if data.get("with_key"):
            key, secret = create_key(subscription, name=_("First key"), by=request.viewer.actor, now=request.now)
            messages.success(request, _("You are on %(plan)s.") % names)
            return show_secret(request, key, secret)
        messages.success(request, _("You are on %(plan)s. Create a key to make your first call.") % names)
        return page_for(subscription)

    tax = tax_notice(request.account) if leads_to_invoice else ""
    return form_page(
        request,
        address.added_to(partial(PlanForm, [plan], "how", options, facts, offers_key=offers_key)),
        act=act,
        initial={"how": suggested},
        title=(_("Choose %(plan)s") if options else _("Try %(plan)s") if is_trial else _("Subscribe to %(plan)s"))
        % names,
        lead=" ".join([_("Amounts are before coupons.") if options else how_it_starts, tax]),
        submit=_("Confirm") if options else _("Start trial") if is_trial else _("Subscribe"),
        back=reverse("storefront"),
    )


@customer(Ability.BILL)
@after_terms
def change_plan(request: CustomerVisit, subscription_id: str) -> HttpResponse:
    schedule = _current_schedule(request, subscription_of(request, subscription_id))
    subscription = schedule.subscription
    offered = plans_open_to(request.account, request.now) | Plan.objects.filter(pk=subscription.plan_id)
    plans = {plan.slug: plan for plan in offered.order_by("created_at")}
    options = [
        offers.offer_to_stay(schedule)
        if plan == subscription.plan
        else offers.offer_to_change(schedule, plan, request.now)
        for plan in plans.values()
    ]
    facts = offers.facts_behind(schedule, request.now)
    address = AddressQuestion(request, leads_to_invoice=bool(current_terms(plans.values())))

    def act(data: dict[str, Any]) -> str:
        address.save(data)
        return _change(request, subscription, plans[data["plan"]], data.get("coupon", ""))

    return form_page(
        request,
        address.added_to(partial(PlanForm, list(plans.values()), "plan", options, facts)),
        act=act,
        initial={"plan": (schedule.pending_plan or schedule.next_plan or subscription.plan).slug},
        title=_("Change your plan"),
        lead=" ".join(
            [_("Your keys stay the same. Amounts are as of now, and before coupons."), tax_notice(request.account)]
        ),
        submit=_("Change plan"),
        back=page_for(subscription),
    )
