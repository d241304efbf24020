from typing import Any

from django import forms
from django.http import HttpResponse
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from accounts.access import signed_in
from accounts.roles import Ability
from accounts.viewers import Visit
from core.web.forms import Form, form_page
from licensing.subscriptions.budgets import set_budget
from licensing.subscriptions.pages import page_for, subscription_of


class BudgetForm(Form):
    """Reads an amount and its period into one `budget`, as the actions take it."""

    budget = forms.DecimalField(
        label=gettext_lazy("Budget"),
        min_value=0,
        max_digits=18,
        decimal_places=6,
        required=False,
        help_text=gettext_lazy("The most that calls may cost, in the plan's currency. Leave it empty for no limit."),
    )
    per = forms.ChoiceField(
        label=gettext_lazy("Budget period"),
        choices=[
            ("day", gettext_lazy("Each day")),
            ("month", gettext_lazy("Each month")),
            ("total", gettext_lazy("In total")),
        ],
        initial="month",
        required=False,
    )

    def clean(self) -> dict[str, Any]:
        data = self.cleaned_data
        per = data.pop("per", "") or "month"
        amount = data.get("budget")
        return data | {"budget": None if amount is None else {"amount": amount, "per": per}}


def budget_initial(stored: dict[str, str] | None) -> dict[str, str]:
    return {"budget": stored["amount"], "per": stored["per"]} if stored else {"per": "month"}


@signed_in(Ability.BILL)
def edit_budget(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    return form_page(
        request,
        BudgetForm,
        act=lambda data: set_budget(subscription, data["budget"], by=request.viewer.actor),
        initial=budget_initial(subscription.budget),
        done=_("Saved."),
        title=_("Budget"),
        lead=_("We mail you at 80%, and refuse calls that would exceed it. Fees and tax do not count."),
        submit=_("Save"),
        back=page_for(subscription),
    )
