"""Forms that speak the catalog's language, so that the catalog's own rules check them."""

import re
from typing import Any

from django import forms

from licensing.models import Service
from licensing.resellers.chain import Supply
from portal.kit.filters import words
from portal.kit.forms import Form, WordsField


class MetersField(forms.CharField):
    """`calls: 1000, tokens: 50000`. A bare number is of calls."""

    def prepare_value(self, value: Any) -> Any:
        if isinstance(value, dict):
            return ", ".join(f"{meter}: {amount}" for meter, amount in value.items())
        return value

    def clean(self, value: Any) -> dict[str, str]:
        amounts = {}
        # A comma between digits stays in the number, where it is refused and not misread.
        for item in filter(str.strip, re.split(r";|,(?![0-9])", super().clean(value))):
            meter, _, amount = item.replace("=", ":").rpartition(":")
            amounts[meter.strip().lower() or "calls"] = amount
        return amounts


def _optional(help_text: str, label: str | None = None) -> forms.CharField:
    return forms.CharField(label=label, required=False, empty_value=None, help_text=help_text)


class PlanForm(Form):
    name = forms.CharField()
    slug = forms.CharField(label="Short name", help_text="Names the plan in the API. It cannot be changed later.")
    description = forms.CharField(required=False, widget=forms.Textarea({"rows": 2}))
    services = forms.MultipleChoiceField(required=False, widget=forms.CheckboxSelectMultiple)
    roles: forms.Field = WordsField(required=False, help_text="The roles that this plan's keys may hold.")
    rate = _optional("Such as 5/second or 1000/hour. Leave it empty for no limit.")
    quota = MetersField(required=False, help_text="For each period, such as calls: 1000, tokens: 50000.")
    trial = _optional("Its length, such as 14d. Leave it empty for no trial.")
    trial_quota = MetersField(required=False, help_text="For the whole trial.")
    remind = _optional("How long before expiry the reminder goes out. The default is 7d.", "Reminder")
    grace = _optional("How long calls work after expiry. The default is 48h.")
    seats = _optional("How many logins may be live at once. With seats, every call needs a login.")
    license_ttl = _optional("The default is 1h.", "A login lasts")
    public = forms.BooleanField(label="Show it on the storefront", required=False, initial=True)
    resale = forms.BooleanField(label="Subscribers may become resellers", required=False)

    def __init__(self, supply: Supply, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        services = self.fields["services"]
        assert isinstance(services, forms.MultipleChoiceField)
        services.choices = Service.objects.filter(slug__in=supply.services).order_by("name").values_list("slug", "name")
        if self.initial:
            del self.fields["slug"]
        if supply.roles:
            choices = [(role, words(role)) for role in sorted(supply.roles)]
            self.fields["roles"] = forms.MultipleChoiceField(
                choices=choices, required=False, widget=forms.CheckboxSelectMultiple
            )
        elif supply.roles is not None:
            del self.fields["roles"]


class CatalogForm(Form):
    catalog = forms.CharField(
        strip=False,
        widget=forms.Textarea({"rows": 24, "class": "code", "spellcheck": "false", "wrap": "off"}),
        help_text="YAML or JSON. What it names is replaced whole; what it leaves out stays as it is.",
    )
