from typing import Any

from django import forms

from accounts.models import NAME_LENGTH
from core.web.forms import Form, PairsField, WordsField
from core.web.template_filters import words
from gateway.admission.identity.plugins import BUILT_IN
from gateway.trusted import actions


def _text(help_text: str, **options: Any) -> forms.CharField:
    return forms.CharField(**{"max_length": 1000, "required": False, **options}, help_text=help_text)


def _lines(help_text: str, **options: Any) -> forms.CharField:
    return _text(help_text, max_length=50_000, widget=forms.Textarea({"rows": 2, "class": "code"}), **options)


class GatewayForm(Form):
    name = forms.CharField(max_length=NAME_LENGTH)
    networks = WordsField(label="Allowed networks", required=False, help_text="Where it calls from. Empty: anywhere.")
    certificate = _lines("It may prove itself by this in place of its secret. PEM, or a SHA-256 fingerprint.")
    network_type = forms.ChoiceField(required=False, help_text="The network that all its callers are on.")
    network_header = _text("Or a header in which it names each caller's network.", max_length=100)
    idle_seconds = forms.IntegerField(
        label="Seconds of idleness that end a session",
        initial=1800,
        min_value=1,
        max_value=actions.MAX_IDLE_SECONDS,
    )
    enabled = forms.BooleanField(required=False, initial=True)

    def __init__(self, plugin: str, stored: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        kinds = self.fields["network_type"]
        assert isinstance(kinds, forms.ChoiceField)
        kinds.choices = [("", "Not known"), *((name, name) for name in actions.network_types())]
        self._stored = stored
        self._options: dict[str, str] | None = BUILT_IN[plugin].OPTIONS if plugin in BUILT_IN else None
        if self._options is None:
            self.fields["options"] = PairsField(required=False, initial=stored, help_text="One name: value a line.")
        for name, help_text in (self._options or {}).items():
            is_secret = name == "key"
            field = (
                _lines(f"{help_text} Leave it empty to keep it.")
                if is_secret
                else _text(help_text, initial=stored.get(name))
            )
            field.label = words(name).replace("Jwks url", "JWKS address")
            self.fields[name] = field
        self.order_fields(["name", "options", *(self._options or ())])

    def clean(self) -> dict[str, Any]:
        data = self.cleaned_data
        if self._options is not None:
            data["options"] = {name: value for name in self._options if (value := data.pop(name, ""))}
            if "key" in self._stored and not data["options"].keys() & {"key", "jwks_url"}:
                data["options"]["key"] = self._stored["key"]
        return data


class DirectoryForm(Form):
    url = _text("Such as ldaps://ldap.example.com. Leave it empty to stop using a directory.", label="Address")
    starttls = forms.BooleanField(label="Use STARTTLS with ldap://", required=False, initial=True)
    authority = _lines("The authority of the server's certificate, in PEM form. By default, the system's.")
    bind_dn = _text("Leave it empty to search anonymously.", label="Bind as")
    password = _text("Leave it empty to keep it.", strip=False, widget=forms.PasswordInput({"autocomplete": "off"}))
    base = _text("Such as ou=people,dc=example,dc=com.", required=True)
    filter = _text("Only people who match it may call, such as (memberOf=cn=api,ou=groups,dc=example,dc=com).")
    attribute = _text("Holds the client id.", initial="uid", required=True)
    user_attribute = _text("The person's name.", initial="cn", required=True)
    unit_attribute = _text("The person's unit.", initial="ou", required=True)
    subscription = _text("The id of the subscription that everyone calls on.")
    units = PairsField(required=False, help_text="Or a subscription for each unit, one on each line, as UNIT: ID.")
