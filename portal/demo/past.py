"""Letting the sample shop's past happen: each invoice, charge and payment in its turn, and dated when it was due."""

from datetime import datetime, timedelta

from django.db.models import F, Min
from django.utils import timezone

from accounts.models import AuditEntry
from accounts.viewers import Actor
from billing.cards.renewals import charge_cards
from billing.models import Invoice, Schedule
from billing.payments.actions import record_payment
from billing.periods.sweep import catch_up
from licensing.standing import earliest
from portal.demo.history import History

TRANSFER_TAKES = timedelta(days=6)
JOB_TAKES = timedelta(hours=1)


class Past:
    def __init__(self, history: History, now: datetime) -> None:
        self._history = history
        self._now = now

    def backdate_audit_trail(self, moment: datetime) -> None:
        """Move the newest entries, which carry the clock's time, to when their changes are meant to have happened."""
        newest = AuditEntry.objects.filter(created_at__gte=self._now)
        newest.update(created_at=F("created_at") - (timezone.now() - moment))

    def bill(self, until: datetime, *, by: Actor) -> None:
        """Bill the seller in scope up to a moment. Customers who have no card pay by transfer, a few days later."""
        while True:
            schedule = Schedule.objects.filter(due_at__lte=until).order_by("due_at").first()
            charge_at = Invoice.objects.filter(charge_at__lte=until).aggregate(at=Min("charge_at"))["at"]
            due_at = earliest(schedule.due_at if schedule else None, charge_at)
            self._receive_transfers(until=due_at or until, by=by)
            if due_at is None:
                return
            moment = min(due_at + JOB_TAKES, until)
            if schedule and schedule.due_at == due_at:
                self._history.store_usage()
                catch_up(schedule.subscription_id, schedule.subscription.account_id, moment)
            else:
                charge_cards(moment)
            self.backdate_audit_trail(moment)

    def mark_mailed(self) -> None:
        """Keep the job from printing and mailing settled documents, while the first visitor waits for a page."""
        Invoice.objects.exclude(status=Invoice.Status.OPEN).update(is_mailed=True)

    def _receive_transfers(self, *, until: datetime, by: Actor) -> None:
        unpaid = Invoice.objects.filter(status=Invoice.Status.OPEN, charge_at=None, card_attempts=None)
        for invoice in unpaid.filter(created_at__lte=until - TRANSFER_TAKES).order_by("created_at"):
            paid_at = invoice.created_at + TRANSFER_TAKES
            record_payment(invoice, invoice.due, reference="Sample transfer", by=by, now=paid_at)
            self.backdate_audit_trail(paid_at)
