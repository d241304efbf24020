from decimal import Decimal
from typing import Any

from django import forms
from django.db import transaction
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse

from accounts.access import customer, signed_in, staff
from accounts.models import Account
from accounts.roles import Ability
from accounts.viewers import CustomerVisit, Visit
from licensing.models import Plan, Subscription
from licensing.subscriptions import actions
from portal.kit import durations
from portal.kit.filters import moment, words
from portal.kit.forms import Form, MomentField, form_page
from portal.kit.quantities import grouped
from portal.kit.refusals import Invalid


class PlanChoice(Form):
    plan = forms.ModelChoiceField(Plan.objects.order_by("created_at"), empty_label=None)


class NewSubscriptionForm(PlanChoice):
    starts_at = MomentField(label="Starts (UTC)", required=False, help_text="Leave it empty to start now.")
    ends_at = MomentField(label="Ends (UTC)", required=False)
    trial = forms.BooleanField(label="Begin with a trial", required=False)
    trial_ends_at = MomentField(label="Trial ends (UTC)", required=False, help_text="By default, as the plan says.")


class ChangeForm(PlanChoice):
    ends_at = MomentField(label="Ends (UTC)", required=False, help_text="Leave it empty to run until cancelled.")


class ChangeTrialForm(ChangeForm):
    trial_ends_at = MomentField(label="Trial ends (UTC)")
    converts = forms.BooleanField(label="Go on as a regular subscription after the trial", required=False)


class CapsForm(Form):
    def __init__(self, quota: dict[str, Decimal | None], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for meter, limit in quota.items():
            self.fields[meter] = forms.DecimalField(
                label=words(meter),
                required=False,
                min_value=0,
                max_digits=21,
                decimal_places=6,
                help_text="The plan sets no quota." if limit is None else f"The plan's quota is {grouped(limit)}.",
            )


def subscription_of(request: Visit, subscription_id: str) -> Subscription:
    visible = request.viewer.sees(Subscription.objects.select_related("plan", "account"))
    return get_object_or_404(visible, pk=subscription_id)


def page_for(subscription: Subscription) -> str:
    return reverse("subscription", args=[subscription.id])


@customer(Ability.BILL)
def take_plan(request: CustomerVisit, slug: str) -> HttpResponse:
    plan = get_object_or_404(Plan, slug=slug, public=True)
    return form_page(
        request,
        act=lambda _: page_for(actions.take_plan(request.account, plan, by=request.viewer.actor, now=request.now)),
        done=f"You are on {plan}. Create a key to make your first call.",
        title=f"Try {plan}" if plan.trial else f"Subscribe to {plan}",
        lead=(
            f"The trial lasts {durations.in_words(plan.trial)} and ends by itself. An account has one trial."
            if plan.trial
            else "It starts now, and you can cancel at any time."
        ),
        submit="Start trial" if plan.trial else "Subscribe",
        back=reverse("storefront"),
    )


@staff(Ability.BILL)
def new_subscription(request: Visit, account_id: str) -> HttpResponse:
    account = get_object_or_404(Account, pk=account_id)

    def act(data: dict[str, Any]) -> str:
        data["trial"] = data["trial"] or data["trial_ends_at"] is not None
        return page_for(actions.subscribe(account, **data, by=request.viewer.actor, now=request.now))

    return form_page(
        request,
        NewSubscriptionForm,
        act=act,
        title=f"Subscribe {account}",
        submit="Subscribe",
        back=reverse("customer", args=[account.id]),
    )


@staff(Ability.BILL)
def edit_subscription(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    by, now = request.viewer.actor, request.now
    initial: dict[str, Any] = {
        "plan": subscription.plan,
        # The form shows whole seconds, and must not count the lost fraction as a change.
        "ends_at": subscription.ends_at and subscription.ends_at.replace(microsecond=0),
        "trial_ends_at": subscription.trial_ends_at and subscription.trial_ends_at.replace(microsecond=0),
        "converts": subscription.anchor is not None,
    }
    changes: dict[str, Any] = {
        "plan": actions.change_plan,
        "ends_at": actions.set_end,
        "trial_ends_at": actions.set_trial_end,
        "converts": actions.set_converts,
    }

    @transaction.atomic
    def act(data: dict[str, Any]) -> None:
        for field, value in data.items():
            if value != initial[field]:
                changes[field](subscription, value, by=by, now=now)

    return form_page(
        request,
        ChangeTrialForm if subscription.dates.is_trial(now) else ChangeForm,
        act=act,
        initial=initial,
        done="Saved.",
        title=f"Change {subscription}",
        lead="Changes apply on the next call. What was used in this period stays used.",
        submit="Save",
        back=page_for(subscription),
    )


@signed_in(Ability.BILL)
def cancel(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    end = actions.cancellation_date(subscription, request.now)
    return form_page(
        request,
        act=lambda _: actions.set_cancelled(subscription, True, by=request.viewer.actor, now=request.now),
        done="The subscription is cancelled.",
        title=f"Cancel {subscription.plan}?",
        lead=f"Calls work until {moment(end)} and stop then. Until that time you can change your mind.",
        submit="Cancel subscription",
        cancel="Keep it",
        danger=True,
        back=page_for(subscription),
    )


@signed_in(Ability.BILL)
def resume(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    return form_page(
        request,
        act=lambda _: actions.set_cancelled(subscription, False, by=request.viewer.actor, now=request.now),
        done="The subscription goes on.",
        title=f"Keep {subscription.plan}?",
        lead="This takes back the cancellation.",
        submit="Keep subscription",
        back=page_for(subscription),
    )


@signed_in(Ability.BILL)
def edit_caps(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    quota = dict.fromkeys(subscription.meters) | subscription.plan_quota(request.now)

    def act(data: dict[str, Any]) -> None:
        caps = {meter: cap for meter, cap in data.items() if cap is not None}
        try:
            actions.set_caps(subscription, caps, by=request.viewer.actor, now=request.now)
        except Invalid as mistake:
            raise Invalid({field.removeprefix("caps."): said for field, said in mistake.errors.items()}) from None

    return form_page(
        request,
        lambda *args, **kwargs: CapsForm(quota, *args, **kwargs),
        act=act,
        initial=subscription.caps,
        done="Saved.",
        title="Your own caps",
        lead="Calls are refused once a cap is reached, until the next period. Leave a field empty for no cap.",
        submit="Save",
        back=page_for(subscription),
    )
