from dataclasses import asdict
from functools import partial
from typing import Any

from django import forms
from django.http import HttpResponse

from accounts.access import staff
from accounts.roles import Ability
from accounts.viewers import Visit
from billing.agreements import actions
from billing.models import Schedule
from billing.pricing.wording import in_words, meter_name
from billing.web.form_fields import AmountField
from core.values.numbers import Kind
from core.values.quantities import grouped
from core.web.forms import DayField, Form, NumberField, QuantityField, form_page
from licensing.subscriptions.pages import page_for, subscription_of

BY_METER = ("unit_prices", "quota")


class UnitPriceField(NumberField):
    kind = Kind.MONEY


class AgreementForm(Form):
    def __init__(self, schedule: Schedule, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        plan = schedule.subscription.plan
        if price := schedule.list_price:
            currency = price.terms.currency
            self.fields["fee"] = AmountField(label=f"Fee in {currency}", required=False)
            self.fields["minimum"] = AmountField(label=f"Minimum in {currency}", required=False)
            for meter in price.terms.meters:
                self.fields[f"unit_prices-{meter}"] = UnitPriceField(
                    label=f"Unit price of {meter_name(meter)}",
                    required=False,
                    min_value=0,
                    max_digits=24,
                    decimal_places=12,
                )
        for meter in schedule.subscription.meters:
            usual = grouped(plan.quota[meter]) if meter in plan.quota else "no limit"
            self.fields[f"quota-{meter}"] = QuantityField(
                label=f"Quota of {meter_name(meter)}", required=False, help_text=f"The plan has {usual}."
            )
        self.fields["rate"] = forms.CharField(
            required=False, help_text=f"Such as 50/second. The plan has {plan.rate_limit or 'no limit'}."
        )
        if plan.seats:
            self.fields["seats"] = forms.IntegerField(min_value=1, max_value=10**9, required=False)
        self.fields["until"] = DayField(required=False, at_end=True, help_text="Leave it empty for no end.")
        for group in BY_METER:
            self.initial.update({f"{group}-{meter}": one for meter, one in self.initial[group].items()})

    def clean(self) -> dict[str, Any]:
        data: dict[str, Any] = {group: {} for group in BY_METER}
        for name, value in self.cleaned_data.items():
            group, _, meter = name.partition("-")
            if not meter:
                data[name] = value
            elif value is not None:
                data[group][meter] = value
        return data


@staff(Ability.BILL)
def edit_agreement(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    schedule = subscription.schedule
    usual = in_words(schedule.list_price.terms if schedule.list_price else None)
    by = request.viewer.actor
    return form_page(
        request,
        partial(AgreementForm, schedule),
        act=lambda data: actions.set_agreement(subscription, actions.Agreement(**data), by=by, now=request.now),
        initial=asdict(actions.agreement_of(schedule, request.now)),
        done="Saved.",
        title=f"Price and limits for {subscription.account}",
        lead=f"What you leave empty follows {subscription.plan}: {usual}. "
        "Limits hold at once, and prices from the next period.",
        submit="Save agreement",
        back=page_for(subscription),
    )
