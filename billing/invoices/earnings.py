from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import F, QuerySet, Sum

from accounts.models import Seller
from accounts.tenancy import seller_scope
from billing.models import Invoice

WINDOW = timedelta(days=30)


@dataclass(frozen=True)
class Earned:
    """Currencies are never converted, so a margin is within one."""

    currency: str
    revenue: int
    cost: int
    unpaid: int

    @property
    def margin(self) -> int:
        return self.revenue - self.cost


def _before_tax(documents: QuerySet[Invoice], now: datetime) -> dict[str, int]:
    recent = documents.filter(created_at__gt=now - WINDOW).values_list("currency")
    return {currency: int(net) for currency, net in recent.annotate(net=Sum(F("total") - F("tax")))}


def earnings(seller: Seller, now: datetime) -> list[Earned]:
    revenue, cost = _before_tax(Invoice.objects.all(), now), {}
    unpaid = dict(Invoice.objects.filter(status=Invoice.Status.OPEN).values_list("currency").annotate(Sum("due")))
    if seller.account_id:
        # Wholesale invoices are rows of the parent.
        with seller_scope(seller.parent_id):
            cost = _before_tax(
                Invoice.objects.filter(account_id=seller.account_id, subscription__plan__resale=True), now
            )
    return [
        Earned(currency, revenue.get(currency, 0), cost.get(currency, 0), int(unpaid.get(currency, 0)))
        for currency in sorted({*revenue, *cost, *unpaid})
    ]
