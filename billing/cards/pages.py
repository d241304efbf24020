from contextlib import suppress

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from accounts.access import customer, staff
from accounts.roles import Ability
from accounts.viewers import CustomerVisit, Visit
from billing import money
from billing.cards import actions, attempts
from billing.cards.provider import NoResponseError
from billing.models import BillingSettings, CardAttempt
from billing.web.lookups import invoice_of, page_for
from core.security.encryption import ENTER_AGAIN, is_readable
from core.web.forms import Form, form_page
from core.web.middleware import leads_away
from licensing.models import Subscription
from licensing.subscriptions.notices import needs_first_key

SAVED = gettext_lazy(
    "The card is saved there, and charged for your invoices from then on. You can remove it at any time."
)


def _secret(help_text: str) -> forms.CharField:
    widget = forms.PasswordInput({"autocomplete": "off"})
    return forms.CharField(max_length=500, required=False, widget=widget, help_text=help_text)


class StripeForm(Form):
    secret_key = _secret("Leave both fields empty to stop taking cards.")
    webhook_secret = _secret("The endpoint's signing secret.")


@staff(Ability.OWN)
def edit_stripe(request: Visit) -> HttpResponse:
    return form_page(
        request,
        StripeForm,
        act=lambda data: actions.set_stripe_keys(request.seller, **data, by=request.viewer.actor),
        done="Saved.",
        title="Your Stripe keys",
        warning="" if is_readable(BillingSettings.read().encrypted_stripe_key) else ENTER_AGAIN.format(what="keys"),
        lead=(
            f"At Stripe, add the webhook endpoint {actions.webhook_url(request.seller)} for the events "
            "checkout.session.completed, payment_intent.succeeded, charge.refunded, refund.failed, refund.updated, "
            "charge.dispute.created, charge.dispute.funds_withdrawn and charge.dispute.closed."
        ),
        submit="Save",
        back=reverse("billing"),
    )


@customer(Ability.BILL)
@leads_away
def pay_by_card(request: CustomerVisit, invoice_id: str) -> HttpResponse:
    invoice = invoice_of(request, invoice_id)
    return form_page(
        request,
        act=lambda _: actions.start_checkout(request.account, invoice, now=request.now),
        title=_("Pay %(amount)s by card")
        % {"amount": money.format_money(actions.amount_to_charge(invoice), invoice.currency)},
        lead=_("You pay on Stripe's page. %(saved)s") % {"saved": SAVED},
        submit=_("Continue to Stripe"),
        back=page_for(invoice),
    )


@customer(Ability.BILL)
@leads_away
def save_card(request: CustomerVisit) -> HttpResponse:
    return form_page(
        request,
        act=lambda _: actions.start_checkout(request.account, None, now=request.now),
        title=_("Save a card"),
        lead=_("You enter it on Stripe's page. %(saved)s") % {"saved": SAVED},
        submit=_("Continue to Stripe"),
        back=reverse("invoices"),
    )


@customer(Ability.BILL)
def remove_card(request: CustomerVisit) -> HttpResponse:
    return form_page(
        request,
        act=lambda _: actions.remove_card(request.account, by=request.viewer.actor),
        done=_("The card is removed."),
        title=_("Remove your card?"),
        lead=_("It will not be charged again. You then pay each invoice yourself, by its due date."),
        submit=_("Remove card"),
        danger=True,
        back=reverse("invoices"),
    )


def _awaiting_first_key(request: CustomerVisit, attempt: CardAttempt) -> Subscription | None:
    """Return the subscription that a checkout was for, if the viewer can now go on to its first key."""
    if Ability.DEVELOP not in request.viewer.can:
        return None
    subscriptions = request.account.subscriptions.select_related("plan").order_by("-created_at")
    if attempt.invoice:
        subscriptions = subscriptions.filter(invoices=attempt.invoice)
    newest = subscriptions.first()
    return newest if newest and needs_first_key(newest, request.now) else None


@customer(Ability.BILL)
def back_from_checkout(request: CustomerVisit, attempt_id: str) -> HttpResponse:
    """Tell a customer who returns from the provider's page how it went.

    Arriving here proves nothing, so we ask the provider.
    """
    attempt = get_object_or_404(CardAttempt, account=request.account, kind=CardAttempt.Kind.CHECKOUT, pk=attempt_id)
    with suppress(NoResponseError):
        attempts.advance(attempt, request.now)
    if attempt.state == CardAttempt.State.SUCCEEDED:
        messages.success(
            request, _("Thank you. Your payment has arrived.") if attempt.invoice else _("Your card is saved.")
        )
        if subscription := _awaiting_first_key(request, attempt):
            return redirect("new-key", subscription.id)
    else:
        messages.info(
            request, _("Stripe has not confirmed anything. If you did finish there, it will show here shortly.")
        )
    return redirect(page_for(attempt.invoice) if attempt.invoice else "dashboard")
