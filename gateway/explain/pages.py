import re
from datetime import datetime
from typing import Any

from django import forms
from django.http import HttpResponse
from django.shortcuts import render
from django.utils.translation import gettext_lazy

from accounts.access import signed_in
from accounts.viewers import Visit
from core.refusals import Refusal
from core.values.addresses import parse_address
from core.web.forms import Form
from gateway.admission.call import Call
from gateway.clients.lookup import find_client
from gateway.explain import findings
from licensing.models import Operation
from licensing.services.patterns import METHODS

TARGET = re.compile(r"(?:https?://[^/]+)?/gw/([^/?]+)/([^/?]+)([^?]*).*")


class QuestionForm(Form):
    key = forms.CharField(
        label=gettext_lazy("Key or subscriber id"),
        max_length=32,
        help_text=gettext_lazy("The id, and never the secret."),
    )
    method = forms.ChoiceField(
        label=gettext_lazy("Method"), choices=[(method, method) for method in METHODS if method != "ANY"]
    )
    path = forms.RegexField(
        TARGET,
        label=gettext_lazy("Path"),
        max_length=2000,
        help_text=gettext_lazy("Write it like /gw/SERVICE/VERSION/PATH."),
        error_messages={"invalid": gettext_lazy("Write it like /gw/SERVICE/VERSION/PATH.")},
    )
    address = forms.GenericIPAddressField(label=gettext_lazy("From the address"), required=False)
    operation = forms.CharField(
        label=gettext_lazy("Operation"),
        max_length=64,
        required=False,
        help_text=gettext_lazy("For a path that several operations share."),
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not Operation.objects.exclude(soap="", mcp="", jsonrpc="", graphql="").exists():
            del self.fields["operation"]

    def call(self, now: datetime) -> Call:
        """Return the call that the valid form describes."""
        target = TARGET.search(self.cleaned_data["path"])
        assert target is not None
        service, version, path = target.groups()
        return Call(
            id="",
            now=now,
            method=self.cleaned_data["method"],
            host="",
            address=parse_address(self.cleaned_data["address"] or ""),
            credential=None,
            service=service,
            version=version,
            path=path,
        )


@signed_in()
def explain(request: Visit) -> HttpResponse:
    form = QuestionForm(request.GET if "path" in request.GET else None, initial={"key": request.GET.get("key")})
    results = []
    if form.is_valid():
        try:
            client = find_client(form.cleaned_data["key"], request.viewer)
            results = findings.explain(client, form.call(request.now), form.cleaned_data.get("operation", ""))
        except Refusal as refusal:
            form.add_error("key", refusal.detail)
    refusing = next((finding for finding in results if finding.result == "refuses"), None)
    return render(request, "gateway/explain.html", {"form": form, "findings": results, "refusing": refusing})
