"""A wallet's page: its balance, where the money went, and a month's statement."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

from django.http import Http404, HttpResponse
from django.shortcuts import render
from django.utils.translation import gettext as _

from accounts.access import signed_in
from accounts.viewers import Visit
from billing.models import BillingSettings
from billing.pricing.tariffs import as_text
from billing.pricing.wording import meter_title
from billing.usage.spending.upkeep import current_wallets
from billing.wallets.pages import wallet_for
from billing.wallets.views import Statement, WalletView, spending_by
from gateway.clients.lookup import client_names
from licensing.periods import Span, add_months
from licensing.services.tokens import split_meter
from portal.dashboards import figures

RANKED = 20


def _month(request: Visit) -> Span:
    try:
        start = datetime.strptime(request.GET.get("month") or f"{request.now:%Y-%m}", "%Y-%m").replace(tzinfo=UTC)
    except ValueError:
        raise Http404 from None
    if start.year < 2000 or start > request.now:
        raise Http404
    return Span(start, add_months(start, 1))


def _ranking(spending: Counter[str]) -> list[tuple[str, int, int]]:
    rows = spending.most_common(RANKED)
    return [(name, amount, amount * 100 // rows[0][1]) for name, amount in rows]


def _by_model(by_meter: Counter[Any]) -> Counter[str]:
    """Add up the tokens of each group of models. Any other meter stands for itself."""
    spending: Counter[str] = Counter()
    for meter, amount in by_meter.items():
        group = (split_meter(meter) or [""])[0]
        spending[_("Models: %(group)s") % {"group": group} if group else meter_title(meter)] += amount
    return spending


@signed_in()
def wallet(request: Visit, wallet_id: str) -> HttpResponse:
    now = request.now
    shown = wallet_for(request, wallet_id)
    current_wallets(shown.account, now)
    shown.refresh_from_db()
    month = _month(request)
    in_month = (month.start.date(), month.end.date() - timedelta(days=1))
    days = figures.chart_days(now)
    by_day = spending_by(shown, "day", days[0], days[-1], now)
    key_ids = spending_by(shown, "key_id", *in_month, now)
    names = client_names(list(key_ids), request.viewer)
    by_key: Counter[str] = Counter()
    for key_id, amount in key_ids.items():
        by_key[names.get(key_id, _("Others"))] += amount
    context = {
        "view": WalletView.of(shown, now),
        "wallet": shown,
        "takes_cards": BillingSettings.read().takes_cards,
        "chart": figures.Chart.of({day: Decimal(as_text(by_day[day], shown.currency)) for day in days}),
        "month": month.start,
        "earlier": add_months(month.start, -1),
        "later": month.end if month.end <= now else None,
        "statement": Statement.of(shown, month),
        "rankings": [
            (_("Spending by key"), _ranking(by_key)),
            (_("Spending by kind of usage"), _ranking(_by_model(spending_by(shown, "meter", *in_month, now)))),
        ],
    }
    return render(request, "portal/wallet.html", context)
