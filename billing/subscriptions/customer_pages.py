"""What a customer does to its own subscriptions. Staff share the pages for cancelling and coupons."""

from functools import partial
from typing import Any

from django import forms
from django.http import HttpResponse
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from accounts.access import after_terms, customer, signed_in
from accounts.roles import Ability
from accounts.viewers import CustomerVisit, Visit
from billing.periods.sweep import bring_up_to_date
from billing.pricing.wording import in_words
from billing.profiles.actions import tax_notice
from billing.profiles.forms import AddressQuestion
from billing.subscriptions import actions
from billing.subscriptions.actions import Edit
from core.web.forms import ConfirmationForm, Form, form_page
from core.web.template_filters import moment
from licensing.models import Subscription
from licensing.subscriptions.pages import page_for, subscription_of


class CouponForm(Form):
    coupon = forms.CharField(label=gettext_lazy("Coupon"), max_length=40)


def _edit(request: Visit, subscription: Subscription, edit: Edit) -> None:
    actions.edit_subscription(subscription, edit, by=request.viewer.actor, now=request.now)


@customer(Ability.BILL)
@after_terms
def go_on(request: CustomerVisit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    start = max(subscription.trial_ends_at or request.now, request.now)
    price = in_words(subscription.schedule.coming_terms)
    address = AddressQuestion(request, leads_to_invoice=True)

    def act(data: dict[str, Any]) -> None:
        address.save(data)
        actions.go_on_after_trial(subscription, by=request.viewer.actor, now=request.now)

    return form_page(
        request,
        address.added_to(partial(ConfirmationForm, (subscription.plan_id, price))),
        back=page_for(subscription),
        act=act,
        done=_("Your subscription goes on after the trial."),
        title=_("Go on with %(plan)s") % {"plan": subscription.plan},
        lead=_("From %(date)s you pay: %(price)s. Your keys stay the same. %(tax)s")
        % {"date": moment(start), "price": price, "tax": tax_notice(request.account)},
        submit=_("Go on"),
    )


@signed_in(Ability.BILL)
def redeem(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    return form_page(
        request,
        CouponForm,
        act=lambda data: _edit(request, subscription, Edit(coupon=data["coupon"])),
        back=page_for(subscription),
        done=_("The coupon applies from the next invoice."),
        title=_("Redeem a coupon"),
        submit=_("Redeem"),
    )


@signed_in(Ability.BILL)
def cancel(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    bring_up_to_date(subscription, request.now)
    subscription.refresh_from_db()
    if (end := actions.ends_if_cancelled(subscription.schedule, request.now)) > request.now:
        lead = _("It ends on %(date)s, and until then you can change your mind.") % {"date": moment(end)}
    else:
        lead = _("It ends now, and this cannot be undone.")
    if pending := subscription.schedule.pending_plan:
        lead += _(" This drops the pending change to %(pending)s.") % {"pending": pending}
    return form_page(
        request,
        partial(ConfirmationForm, lead),
        back=page_for(subscription),
        act=lambda _: _edit(request, subscription, Edit(cancel_at_period_end=True)),
        done=_("The subscription is cancelled."),
        title=_("Cancel %(plan)s?") % {"plan": subscription.plan},
        lead=lead
        + (_(" Usage that is not yet billed goes on a final invoice.") if subscription.schedule.price else ""),
        submit=_("Cancel subscription"),
        cancel=_("Keep it"),
        danger=True,
    )


@signed_in(Ability.BILL)
def resume(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    return form_page(
        request,
        back=page_for(subscription),
        act=lambda _: _edit(request, subscription, Edit(cancel_at_period_end=False)),
        done=_("The subscription goes on."),
        title=_("Keep %(plan)s?") % {"plan": subscription.plan},
        lead=_("This takes back the cancellation."),
        submit=_("Keep subscription"),
        cancel=_("Back"),
    )
