"""Changes within a running period: a new price, or an extension. The caller holds the schedule."""

from datetime import datetime
from fractions import Fraction

from accounts.viewers import SYSTEM
from billing.invoices import issuing
from billing.invoices.lines import Kind, Line, taxed
from billing.models import Invoice, Price, Schedule
from billing.periods import closing, stints
from licensing.periods import Span
from licensing.standing import CALLABLE


def change_price_now(schedule: Schedule, price: Price | None, now: datetime) -> None:
    if (period := closing.latest_period(schedule.subscription)) is None:
        closing.put_on_price(schedule, price, now)
        return
    if period.end <= now:
        # In the grace after the last period there is no time left to price. An extension brings the next one.
        schedule.next_plan, schedule.next_price = schedule.subscription.plan, price
        schedule.save()
        return
    # The job may have opened a period, or someone changed the plan, while this request waited for the lock.
    earlier = period.stints[-1]
    moment = max(now, earlier.start)
    credit = _unused_time(earlier, Span(moment, period.end), now)
    closing.put_on_price(schedule, price, moment)
    subscription = schedule.subscription
    period.end = subscription.whole_period(moment).end
    has_access = subscription.dates.standing(moment) in CALLABLE and not subscription.account.is_suspended
    closing.begin_stint(schedule, period, moment, credit, is_charged=earlier.is_charged or has_access, now=now)


def _unused_time(stint: stints.Stint, span: Span, now: datetime) -> list[Line]:
    """Paid time comes back as a line of the new invoice. Unpaid time is never credit: it comes off what is owed."""
    invoice = Invoice.objects.filter(pk=stint.fee_invoice_id).first()
    charged = next((line for line in invoice.lines if line.kind == Kind.FEE and line.amount), None) if invoice else None
    if invoice is None or charged is None:
        return []
    # A credit note is taken to be for the usage first, and for the fee only beyond that.
    other = sum(max(line.net + line.tax, 0) for line in invoice.lines if line.kind != Kind.FEE)
    kept = max(1 - Fraction(max(invoice.credited - other, 0), max(charged.net + charged.tax, 1)), Fraction(0))
    (line,) = taxed([stints.unused_time(stint, span, charged, kept)], "0")
    if not line.amount:
        return []
    if invoice.status != Invoice.Status.OPEN:
        return [line]
    # The invoice may be for less than the fee, where it gave back an earlier plan's time. The rest was paid for there.
    owed = invoice.total - invoice.credited
    if -(line.amount + line.tax) <= owed:
        issuing.issue_credit_note(invoice, line, by=SYSTEM, now=now)
        return []
    return [line]


def revive(schedule: Schedule, was_over_at: datetime, now: datetime) -> None:
    """A subscription that was over has been given a later end."""
    schedule.is_finished, schedule.lapsed_at, schedule.revived_at = False, was_over_at, now
    schedule.save(update_fields=["is_finished", "lapsed_at", "revived_at"])
    schedule.subscription.periods.filter(end__gt=now).update(closed_at=None)
