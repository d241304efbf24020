from datetime import UTC, datetime


def at(month, day=15, hour=12, second=0):
    """The clock starts at at(1)."""
    return datetime(2030, month, day, hour, 0, second, tzinfo=UTC)


def price(fee=0, unit=None, free=0, **more):
    usage = {"calls": {"model": "per_unit", "unit": unit, "free": free}} if unit else {}
    return {"currency": "USD", "fee": fee, "usage": usage, **more}


def amounts(invoice):
    return [(line["kind"], line["amount"]) for line in invoice["lines"]]


def totals(customer):
    return [invoice["total"] for invoice in customer.invoices()]


def never_overdue(shop):
    shop.patch("seller/billing", terms_days=365)


def report(shop, customer, report_id, quantity, **more):
    body = {"id": report_id, "subscription": customer.subscription, "meter": "calls", "quantity": quantity, **more}
    return shop.api("POST", "usage", body)
