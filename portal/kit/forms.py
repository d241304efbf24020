"""Forms, and the one page that shows a form and hands it to an action."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

from django import forms
from django.contrib import messages
from django.forms.renderers import TemplatesSetting
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import render

from portal.kit.api import EARLIEST_YEAR, LATEST_YEAR
from portal.kit.refusals import Invalid, Refusal


class Renderer(TemplatesSetting):
    form_template_name = "kit/fields.html"


class Form(forms.Form):
    """Forms only read input. The rules are in actions, which raise `Invalid`."""

    def show(self, refusal: Refusal) -> None:
        errors = refusal.errors if isinstance(refusal, Invalid) else {"": [refusal.detail]}
        for field, field_messages in errors.items():
            for message in field_messages:
                self.add_error(field if field in self.fields else None, message)


class MomentField(forms.DateTimeField):
    widget = forms.DateTimeInput({"type": "datetime-local", "step": "1"}, format="%Y-%m-%dT%H:%M:%S")

    def validate(self, value: datetime | None) -> None:
        super().validate(value)
        if value and not EARLIEST_YEAR <= value.year <= LATEST_YEAR:
            raise forms.ValidationError(f"Give a time between the years {EARLIEST_YEAR} and {LATEST_YEAR}.")


class WordsField(forms.CharField):
    """A list typed with commas, spaces or line breaks between its items."""

    def prepare_value(self, value: Any) -> Any:
        return ", ".join(value) if isinstance(value, list) else value

    def clean(self, value: Any) -> list[str]:
        return re.findall(r"[^\s,;]+", super().clean(value))


def form_page(
    request: HttpRequest,
    form_class: Callable[..., Form] = Form,
    *,
    act: Callable[[dict[str, Any]], object],
    back: str = "",
    then: str = "",
    done: str = "",
    initial: dict[str, Any] | None = None,
    template: str = "kit/form.html",
    **context: Any,
) -> HttpResponse:
    """Show a form, and when it comes back valid call `act` with its data.

    `act` may return the next page or its address; otherwise we go to `then`, or `back` to where Cancel leads.
    The context names the page's `title`, `lead` and `submit` button, and whether there is `danger` in it.
    """
    bound = (request.POST, request.FILES) if request.method == "POST" else ()
    form = form_class(*bound, initial=initial)
    status = 400 if bound else 200
    if form.is_valid():
        try:
            outcome = act(dict(form.cleaned_data))
        except Refusal as refusal:
            form.show(refusal)
            status = refusal.status
        else:
            if done:
                messages.success(request, done)
            if isinstance(outcome, HttpResponse):
                return outcome
            return HttpResponseRedirect(outcome if isinstance(outcome, str) else then or back)
    return render(request, template, {"form": form, "back": back, **context}, status=status)
