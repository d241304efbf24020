"""Time and memory to close a period for many subscriptions: python -m benchmarks.closing [COUNT]"""

import sys
import threading
import time
from datetime import timedelta
from decimal import Decimal

import psutil

from benchmarks.throwaway import installation

# isort: split
from django.db import connection, transaction
from django.utils import timezone

from accounts.customers.actions import create_account
from accounts.viewers import SYSTEM
from billing.models import Invoice
from billing.payments.actions import record_payment
from billing.periods.sweep import close_periods
from billing.profiles.actions import change_settings
from billing.subscriptions.actions import subscribe
from billing.usage.journal import Entry, Payer, start_of_hour
from billing.usage.totals import add_usage
from licensing.models import Plan

CATALOG = b"""
plans:
  pro:
    price:
      currency: USD
      fee: 49
      usage: {calls: {model: graduated, tiers: [{up_to: 1000, unit: 0}, {unit: 0.0005}]}}
"""
DAYS_OF_USAGE = 28


def prepare(operator, count, start):
    """Each subscription has a paid first invoice, and usage on every day."""
    change_settings(operator, tax_percent=Decimal(20), by=SYSTEM)
    plan = Plan.objects.get()
    for number in range(count):
        with transaction.atomic():
            account = create_account(name=f"Sample {number}", email="sample@example.com", by=SYSTEM, now=start)
            subscription = subscribe(account, plan, by=SYSTEM, now=start)
            record_payment(subscription.invoices.get(), 5880, by=SYSTEM, now=start)
            payers = [Payer(operator.id, account.id, subscription.id, "", start, start)]
            hours = [start_of_hour(start + timedelta(days=day)) for day in range(DAYS_OF_USAGE)]
            add_usage((Entry(hour, "sample", payers, {"calls": 1_000_000}), 500) for hour in hours)


def main(count):
    now = timezone.now()
    with installation(CATALOG) as operator:
        prepare(operator, count, now - timedelta(days=32))
        process, sizes, finished = psutil.Process(), [], threading.Event()

        def watch():
            while not finished.wait(0.2):
                sizes.append(process.memory_info().rss / 1e6)

        threading.Thread(target=watch).start()
        started = time.monotonic()
        close_periods(now)
        seconds = time.monotonic() - started
        finished.set()
        issued = Invoice.objects.filter(created_at=now, total=6660).count()
    assert issued == count, issued
    print(
        f"{connection.vendor}: {count:,} invoices in {seconds:.0f} s; memory from {sizes[0]:.0f} to {max(sizes):.0f} MB"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
