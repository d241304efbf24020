from django import forms
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.template.defaultfilters import pluralize
from django.urls import reverse

from accounts.access import staff
from accounts.roles import Ability
from accounts.viewers import Visit
from billing.prices import actions
from billing.pricing import wording
from core.web.forms import DayField, Form, form_page
from licensing.models import Plan


class MoveForm(Form):
    not_before = DayField(
        label="Not before", required=False, help_text="Earlier periods keep the old price. Empty: from the next period."
    )
    notify = forms.BooleanField(label="Mail each its old price, new price and date", required=False, initial=True)
    message = forms.CharField(
        label="Your words in that mail", max_length=2000, required=False, widget=forms.Textarea({"rows": 3})
    )


@staff(Ability.BILL)
def move_subscribers(request: Visit, slug: str) -> HttpResponse:
    plan = get_object_or_404(Plan, slug=slug)
    price = wording.in_words(actions.current_terms([plan]).get(plan.id))
    count = actions.on_earlier_prices(plan).count()
    return form_page(
        request,
        MoveForm,
        act=lambda data: actions.move_subscribers(plan, **data, by=request.viewer.actor, now=request.now),
        done="The new price is scheduled for them.",
        title=f"Move {count} subscription{pluralize(count)} to the current price?",
        lead=f"From the start of a period, each of these subscribers of {plan} pays: {price}.",
        submit="Move subscribers",
        back=reverse("catalog"),
    )
