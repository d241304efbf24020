from datetime import datetime
from typing import Any

from django import forms
from django.db.models import Q, QuerySet
from django.forms.models import model_to_dict
from django.http import HttpResponse
from django.shortcuts import render
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy, override

from accounts.access import signed_in, staff
from accounts.models import NAME_LENGTH
from accounts.roles import Ability
from accounts.viewers import Visit
from billing import money
from billing.invoices import actions, books
from billing.invoices.items import items
from billing.invoices.mailing import pdf_response
from billing.invoices.totals import tax_wordings, totals
from billing.ledger import corrections
from billing.ledger.balances import balances, overdue
from billing.models import BillingProfile, BillingSettings, CardAttempt, Invoice, Payment, WalletEntry
from billing.periods.waivers import fee_on_return
from billing.profiles.forms import StaffProfileForm
from billing.web.form_fields import AmountField
from billing.web.lookups import invoice_of, page_for
from core.web.filters import Choice
from core.web.forms import DayField, Form, form_page
from core.web.paging import page_of, search_text
from licensing.subscriptions.notices import needs_first_key

STATUSES = {
    "": gettext_lazy("Any status"),
    "open": Invoice.Status.OPEN.label,
    "overdue": gettext_lazy("Overdue"),
    "paid": Invoice.Status.PAID.label,
    "void": Invoice.Status.VOID.label,
    "credit": gettext_lazy("Credit notes"),
}
ORDERS = {
    "-created_at": gettext_lazy("Newest first"),
    "created_at": gettext_lazy("Oldest first"),
    "-total": gettext_lazy("Largest first"),
    "due_at": gettext_lazy("Due first"),
}


class CreditForm(Form):
    amount = AmountField(help_text="With tax.")
    reason = forms.CharField(max_length=NAME_LENGTH, help_text="The customer reads it on the credit note.")


class ReissueForm(StaffProfileForm):
    name = forms.CharField(label="Customer's name", max_length=NAME_LENGTH)
    keep_tax = forms.BooleanField(label="Keep the invoice's tax as it was", required=False)
    field_order = ["name"]


class DueDateForm(Form):
    due_at = DayField(label="Due on", at_end=True)


def _with_status(documents: QuerySet[Invoice], status: str, now: datetime) -> QuerySet[Invoice]:
    if status == "overdue":
        return documents & overdue(now)
    if status == "credit":
        return documents.filter(total__lt=0)
    return documents.filter(status=status, total__gte=0) if status else documents


@signed_in()
def invoices(request: Visit) -> HttpResponse:
    documents = request.viewer.sees(overdue(request.now) if "overdue" in request.GET else Invoice.objects.all())
    if text := search_text(request):
        documents = documents.filter(Q(number__icontains=text) | Q(account__name__icontains=text) | Q(account_id=text))
    status = Choice.of(request, "status", _("Status"), STATUSES)
    order = Choice.of(request, "sort", _("Order"), ORDERS)
    documents = _with_status(documents, status.value, request.now).order_by(order.value, "-number")
    page = page_of(request, documents.select_related("account"))
    context: dict[str, Any] = {"page": page, "choices": [status, order]}
    if account := request.viewer.account:
        context["profile"] = BillingProfile.of(account.id)
        context["takes_cards"] = BillingSettings.read().takes_cards
        context["credits"] = [(currency, -owed) for currency, owed in balances(account).items() if owed < 0]
    return render(request, "billing/invoices.html", context)


@signed_in()
def export_books(request: Visit) -> HttpResponse:
    sees = request.viewer.sees
    payments = sees(Payment.objects.all(), "invoice__account_id")
    return books.export(sees(Invoice.objects.all()), payments, sees(WalletEntry.objects.all(), "wallet__account_id"))


@signed_in()
def invoice(request: Visit, invoice_id: str) -> HttpResponse:
    shown = invoice_of(request, invoice_id)
    settings = BillingSettings.read()
    with override(shown.language):
        document = {"items": items(shown), "totals": totals(shown)}
    context = {
        "invoice": shown,
        **document,
        "tax_wordings": tax_wordings(shown),
        "replacement": Invoice.objects.filter(replaces=shown).first(),
        "payments": shown.payments.prefetch_related("refunds").order_by("created_at"),
        "credit_notes": shown.credit_notes.order_by("created_at"),
        "last_charge": shown.card_attempts.filter(kind=CardAttempt.Kind.RENEWAL).order_by("created_at").last(),
        "takes_cards": settings.takes_cards,
        "card": BillingProfile.of(shown.account_id).card_name if settings.takes_cards and shown.charge_at else "",
        "fee_on_return": shown.subscription and fee_on_return(shown.subscription.schedule, request.now),
        "needs_first_key": shown.subscription and needs_first_key(shown.subscription, request.now),
        # The present ones, since a bank account may have closed since the invoice was issued.
        "instructions": settings.payment_instructions,
    }
    return render(request, "billing/invoice.html", context)


@signed_in()
def invoice_pdf(request: Visit, invoice_id: str) -> HttpResponse:
    return pdf_response(invoice_of(request, invoice_id))


@staff(Ability.BILL)
def credit(request: Visit, invoice_id: str) -> HttpResponse:
    corrected = invoice_of(request, invoice_id)

    def act(data: dict[str, Any]) -> None:
        amount = money.exact_minor(data["amount"], corrected.currency)
        corrections.credit(corrected, amount, reason=data["reason"], by=request.viewer.actor, now=request.now)

    return form_page(
        request,
        CreditForm,
        act=act,
        once=True,
        done="The credit note is issued.",
        title=f"Credit note for {corrected}",
        lead=f"In {corrected.currency}. It lowers what is due; what was already paid becomes the account's credit.",
        submit="Issue credit note",
        back=page_for(corrected),
    )


@staff(Ability.BILL)
def void(request: Visit, invoice_id: str) -> HttpResponse:
    cancelled = invoice_of(request, invoice_id)
    return form_page(
        request,
        act=lambda _: corrections.void(cancelled, by=request.viewer.actor, now=request.now),
        done=f"{cancelled} is void.",
        title=f"Void {cancelled}?",
        lead="A credit note cancels all of it, and its usage is not billed again. This cannot be undone.",
        submit="Void invoice",
        danger=True,
        back=page_for(cancelled),
    )


@staff(Ability.BILL)
def reissue(request: Visit, invoice_id: str) -> HttpResponse:
    old = invoice_of(request, invoice_id)
    profile = model_to_dict(BillingProfile.of(old.account_id), list(StaffProfileForm.base_fields))
    return form_page(
        request,
        ReissueForm,
        act=lambda data: page_for(actions.reissue(old, **data, by=request.viewer.actor, now=request.now)),
        initial=profile | {"name": old.account.name},
        done=f"This invoice replaces {old}. The customer is mailed both it and the credit note.",
        title=f"Correct and reissue {old}",
        lead="A credit note cancels it, and a new invoice with these details takes over its lines and payments. "
        "The details also hold for later invoices.",
        submit="Reissue invoice",
        back=page_for(old),
    )


@staff(Ability.BILL)
def send_again(request: Visit, invoice_id: str) -> HttpResponse:
    document = invoice_of(request, invoice_id)
    return form_page(
        request,
        act=lambda _: actions.send_again(document, by=request.viewer.actor),
        done="It is on its way.",
        title=f"Send {document} again?",
        lead=f"It goes to {document.account.email}.",
        submit="Send",
        back=page_for(document),
    )


@staff(Ability.BILL)
def move_due_date(request: Visit, invoice_id: str) -> HttpResponse:
    unpaid = invoice_of(request, invoice_id)
    return form_page(
        request,
        DueDateForm,
        act=lambda data: actions.move_due_date(unpaid, data["due_at"], by=request.viewer.actor, now=request.now),
        initial={"due_at": unpaid.due_at.date()},
        done="The due date is moved.",
        title=f"Move the due date of {unpaid}",
        lead="Reminders and the cut-off follow the new date. The PDF keeps the date that it was issued with.",
        submit="Move due date",
        back=page_for(unpaid),
    )
