"""The calculator for usage prices. Its amounts come from the functions that write invoices."""

from decimal import Decimal
from typing import Any

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils.translation import gettext_lazy

from accounts.access import public
from accounts.viewers import Visit
from billing.prices.actions import current_price, quote
from billing.pricing.terms import Terms
from billing.pricing.wording import in_words, meter_title
from core.web.forms import Form, QuantityField
from licensing.models import Plan

LEADS = {
    "month": gettext_lazy("What do you expect to use in a month?"),
    "quarter": gettext_lazy("What do you expect to use in a quarter?"),
    "year": gettext_lazy("What do you expect to use in a year?"),
}


class UsageForm(Form):
    """A field for each meter that a price charges for."""

    def __init__(self, terms: Terms, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.lead = LEADS[terms.every]
        for meter in terms.meters:
            self.fields[meter] = QuantityField(label=meter_title(meter), required=False)


@public
def calculator(request: Visit, slug: str) -> HttpResponse:
    plan = get_object_or_404(Plan, slug=slug, public=True)
    if (price := current_price(plan)) is None:
        raise Http404
    terms = price.terms
    form = UsageForm(terms, request.GET)
    usage = {meter: used for meter, used in form.cleaned_data.items() if used} if form.is_valid() else {}
    lines = quote(plan, terms, usage, request.now) if form.is_valid() else []
    context = {
        "plan": plan,
        "price": in_words(terms),
        "form": form,
        "lines": lines,
        "total": sum(line.amount for line in lines),
        "rates": terms,
        "exceeded": [(meter, limit) for meter, limit in plan.quota.items() if usage.get(meter, 0) > Decimal(limit)],
    }
    return render(request, "billing/calculator.html", context)
