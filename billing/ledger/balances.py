"""What an account owes. It is worked out afresh from invoices, payments and credit notes, so it cannot drift."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

from django.db.models import Q, QuerySet

from accounts import events
from accounts.models import Account
from accounts.viewers import SYSTEM, Actor
from billing.funds.top_ups import follow_invoices
from billing.models import Invoice, Redemption, Schedule
from core.rows import assign, lock
from licensing.chain import can_serve
from licensing.models import Subscription
from licensing.subscriptions import actions as licensing
from licensing.subscriptions.notices import announce_start

Status = Invoice.Status
STATE = (
    *("seller_id", "account_id", "subscription_id", "currency", "corrects_id", "total", "created_at", "is_top_up"),
    *Invoice.CHANGING,
)


def lock_invoice(invoice: Invoice) -> None:
    """Lock an invoice's account, whose lock guards all of its money, and read the invoice afresh."""
    lock(invoice.account)
    invoice.refresh_from_db()


def _uncovered(invoice: Invoice) -> int:
    """Return what an invoice's own payments and credit notes leave open.

    It is below zero for an invoice that was overpaid, and for a credit note that corrects no invoice.
    """
    return invoice.total - invoice.paid - invoice.credited


def documents_of(account_ids: Iterable[str]) -> dict[str, list[Invoice]]:
    """Return each account's invoices and credit notes, oldest first and without their lines.

    A credit note that corrects an invoice is left out, because it is counted in that invoice.
    """
    found = defaultdict(list)
    documents = Invoice.objects.filter(account_id__in=account_ids).only(*STATE).order_by("created_at", "number")
    for document in documents:
        if not document.corrects_id:
            found[document.account_id].append(document)
    return found


def settle(
    account: Account,
    currency: str,
    *,
    now: datetime,
    known: Subscription | None = None,
    documents: Sequence[Invoice] = (),
) -> None:
    """Apply an account's credit to its oldest invoices, and tell each subscription when its next payment is due.

    The caller holds the account's lock. A subscription that it has `known` since then is updated in place, and
    `documents` saves reading them again.
    """
    invoices = [one for one in documents or documents_of([account.id])[account.id] if one.currency == currency]
    credit = -sum(min(_uncovered(invoice), 0) for invoice in invoices)
    # A provisional invoice is no debt. It gets credit after the others, and none once it has lapsed.
    invoices.sort(key=lambda invoice: invoice.is_provisional)
    due_dates: dict[str, list[datetime]] = {one.subscription_id: [] for one in invoices if one.subscription_id}
    newly_paid = []
    for invoice in invoices:
        has_lapsed = invoice.is_provisional and invoice.lapses_at <= now
        covered = 0 if has_lapsed else min(credit, max(_uncovered(invoice), 0))
        credit -= covered
        was_open = invoice.status == Status.OPEN
        _set_due(invoice, max(_uncovered(invoice), 0) - covered, now)
        if invoice.subscription_id and invoice.due and not invoice.is_carried_over and not invoice.is_provisional:
            due_dates[invoice.subscription_id].append(invoice.due_at)
        if was_open and invoice.status == Status.PAID:
            events.emit(events.InvoicePaid(account=account.id, invoice=invoice.id), now=now)
            if invoice.is_provisional:
                book(invoice, now)
                newly_paid.append(invoice.subscription_id)
        elif invoice.is_provisional and invoice.status == Status.VOID:
            give_up(invoice, now)
    follow_invoices([invoice for invoice in invoices if invoice.is_top_up], now)
    for subscription_id, dates in due_dates.items():
        is_known = known is not None and known.id == subscription_id
        subscription = (
            known if known and is_known else Subscription.objects.select_related("plan").get(pk=subscription_id)
        )
        if subscription.awaits_payment and subscription_id in newly_paid and can_be_served(account, now):
            start_waiting(subscription, by=SYSTEM, now=now)
        licensing.set_payment_due(subscription, min(dates, default=None), now=now)


def can_be_served(account: Account, now: datetime) -> bool:
    """Say whether a period that is paid in advance may begin. It waits while its calls would be refused."""
    return not account.is_suspended and can_serve(account.seller, now)


def _set_due(invoice: Invoice, due: int, now: datetime) -> None:
    is_void = invoice.total > 0 and invoice.credited == invoice.total and not invoice.paid
    status = Status.OPEN if due else Status.VOID if is_void else Status.PAID
    settled_at = None if due else now if invoice.status == Status.OPEN else invoice.settled_at
    if changed := assign(invoice, {"due": due, "status": status, "settled_at": settled_at}):
        invoice.save(update_fields=changed)


def book(invoice: Invoice, now: datetime) -> None:
    """Let a provisional invoice, and its credit notes, count as revenue and tax from now."""
    Invoice.objects.filter(Q(pk=invoice.pk) | Q(corrects=invoice), booked_at=None).update(booked_at=now)
    invoice.booked_at = invoice.booked_at or now


def give_up(invoice: Invoice, now: datetime) -> None:
    """Undo what hangs on a provisional invoice that is being cancelled: its coupons, and a change that waits for it."""
    # Together with its credit note it comes to nothing, and the numbers in the books keep no gap.
    book(invoice, now)
    spent = Redemption.objects.filter(subscription_id=invoice.subscription_id, coupon__code__in=invoice.coupons)
    spent.update(is_spent=False)
    for schedule in Schedule.objects.filter(pending_invoice=invoice):
        schedule.clear_pending_change()
        free_coupons(invoice)


def free_coupons(invoice: Invoice) -> None:
    """Take back the redemptions that lowered an abandoned change's invoice and no other."""
    others = Invoice.objects.filter(subscription_id=invoice.subscription_id).exclude(pk=invoice.pk)
    used = {code for codes in others.exclude(status=Status.VOID).values_list("coupons", flat=True) for code in codes}
    unused = set(invoice.coupons) - used
    Redemption.objects.filter(subscription_id=invoice.subscription_id, coupon__code__in=unused).delete()


def start_waiting(subscription: Subscription, *, by: Actor, now: datetime) -> None:
    """Start a subscription that waited for its first payment. Its first invoice is an ordinary one from here on."""
    licensing.start(subscription, by=by, now=now)
    if subscription.awaits_payment:
        return
    for invoice in subscription.invoices.filter(booked_at=None, corrects=None):
        book(invoice, now)
    Schedule.objects.filter(subscription=subscription, is_finished=False).update(due_at=now)
    announce_start(subscription, now)


def balances(account: Account) -> dict[str, int]:
    """Return what the account owes in each currency or, below zero, its credit."""
    owed: Counter[str] = Counter()
    for invoice in documents_of([account.id])[account.id]:
        owed[invoice.currency] += _uncovered(invoice)
    return dict(owed)


def unspent_credit(account: Account, currency: str) -> int:
    """Return the account's credit, leaving out goodwill and what comes from invoices that were overpaid or credited.

    Goodwill is taken to be spent first.
    """
    documents = [one for one in documents_of([account.id])[account.id] if one.currency == currency]
    goodwill = -sum(one.total for one in documents if one.is_goodwill)
    given_back = -sum(one.total for one in documents if one.is_credit_note) - goodwill
    uncovered = sum(max(_uncovered(one), 0) for one in documents if not one.is_provisional)
    return max(given_back - max(uncovered - goodwill, 0), 0)


def debts() -> QuerySet[Invoice]:
    """Return the unpaid invoices, but for top-ups, provisional ones and those that are too small for a card."""
    return Invoice.objects.filter(status=Status.OPEN, is_carried_over=False, booked_at__isnull=False, is_top_up=False)


def overdue(now: datetime) -> QuerySet[Invoice]:
    return debts().filter(due_at__lte=now)
