import re
from functools import partial
from itertools import islice
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse

from accounts.access import operator_staff
from accounts.roles import Ability
from accounts.viewers import Visit
from core.refusals import Invalid
from core.security.encryption import ENTER_AGAIN
from core.values.numbers import Kind
from core.web.forms import PairsField, WordsField, form_page
from licensing.models import Service, Version
from licensing.services.actions import has_readable_headers
from portal.catalog import document
from portal.catalog.errors import CatalogError
from portal.catalog.form_fields import NumberText, OptionalText
from portal.catalog.forms import slug_from
from portal.catalog.message_forms import MessagesForm
from portal.catalog.services import remove_service, save_version, try_upstream, written_service

MAX_NAMED = 20
TELLING_ADDRESS = re.compile(
    r"(?P<origin>https?://[^/]+)(?P<soap>/[^?]*)?\?wsdl|(?P<base>https?://[^?]+?)(?P<mcp>/mcp/?|/sse)", re.IGNORECASE
)


class AddressesField(WordsField):
    """One address or several. A comma or semicolon inside an address is a part of it."""

    def clean(self, value: Any) -> list[str]:
        return re.split(r"[\s,;]+(?=https?://)", forms.CharField.clean(self, value), flags=re.IGNORECASE)


class StatusesField(WordsField):
    """Statuses typed as `404, 5xx`, or the word `none`."""

    def prepare_value(self, value: Any) -> Any:
        return (", ".join(map(str, value)) or "none") if isinstance(value, list) else value


class VersionForm(MessagesForm):
    name = forms.CharField(help_text="As customers will see it.")
    slug = OptionalText("Its name in addresses: /gw/NAME/v1. By default it follows from the name.", "Short name")
    version = forms.CharField(initial="v1")
    description = forms.CharField(required=False, widget=forms.Textarea({"rows": 2}))
    upstream = AddressesField(
        label="Your API's address",
        help_text="Such as http://127.0.0.1:9000. Customers never see it. Put commas between several.",
    )
    health = OptionalText(
        "Such as /healthz. An address gets calls while this path, at its root, gives a 2xx.", "Health check"
    )
    upstream_headers = PairsField(
        label="Headers that it needs",
        required=False,
        help_text="One on each line, such as Authorization: Bearer SECRET.",
    )
    openapi = forms.FileField(
        label="OpenAPI file",
        required=False,
        help_text="OpenAPI 3 or Swagger 2, as YAML or JSON. It becomes your customers' reference.",
    )
    import_operations = forms.BooleanField(
        label="List the file's operations, and pass no other path", required=False, initial=True
    )
    example = OptionalText("The path that customers are shown first, such as /quotes/ACME.")
    timeout = OptionalText("The default is 30s.")
    max_body = NumberText(Kind.QUANTITY, "Such as 10MB.", "Largest request body")
    uncounted = StatusesField(
        label="Statuses that are not counted",
        required=False,
        help_text="The default is 401, 407, 429, 5xx. Write none to count every response.",
    )
    websocket = forms.BooleanField(label="Relay WebSocket connections", required=False)
    pass_authorization = forms.BooleanField(
        label="Pass on the client's Authorization header, if the key came in another", required=False
    )
    key_headers = WordsField(
        label="Other headers that carry the key", required=False, help_text="Such as X-Shop-Token. It is not passed on."
    )
    key_query = WordsField(label="Query parameters that carry the key", required=False, help_text="Such as api_key.")
    base_urls = WordsField(
        label="Base URLs",
        required=False,
        help_text="Addresses that your clients already call, such as https://api.example.com/v1. /gw works too.",
    )
    cors = WordsField(
        label="Browser origins", required=False, help_text="Such as https://app.example.com or https://*.example.com."
    )
    cors_credentials = forms.BooleanField(label="Let pages at those origins send cookies", required=False)
    deprecated = OptionalText("A date, such as 2030-01-31. Customers who call this version are told.", "Deprecated on")
    sunset = OptionalText("From this date, its calls are refused.", "Stops on")

    def __init__(self, leave_out: tuple[str, ...], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in leave_out:
            del self.fields[name]
        # A header that is read from the environment has no spelling here.
        if any(isinstance(value, dict) for value in self.initial.get("upstream_headers", {}).values()):
            del self.fields["upstream_headers"]

    def clean(self) -> dict[str, Any]:
        """Take an address that ends in /mcp, /sse or ?wsdl for what it says, unless operations come another way."""
        data = self.cleaned_data
        says_more = any(data.get(name) for name in ("openapi", "wsdl", "mcp_path", "wsdl_path"))
        found = TELLING_ADDRESS.fullmatch(data["upstream"][0]) if len(data.get("upstream", ())) == 1 else None
        if found and not says_more and "upstream" not in self.initial:
            data["upstream"] = [found["base"] or found["origin"]]
            data["mcp_path" if found["mcp"] else "wsdl_path"] = found["mcp"] or found["soap"] or "/"
        return data

    def clean_uncounted(self) -> list[str] | None:
        """Return None for the default, and an empty list for `none`."""
        statuses = [status.lower() for status in self.cleaned_data["uncounted"]]
        return [] if statuses == ["none"] else statuses or None

    def clean_openapi(self) -> str | None:
        try:
            upload = self.cleaned_data["openapi"]
            return document.decode(upload.read()) + "\n" if upload else None
        except CatalogError as error:
            raise forms.ValidationError(str(error.field_errors[0])) from None


EDIT_ONLY_FIELDS = (
    *("health", "timeout", "max_body", "max_message", "uncounted", "websocket", "pass_authorization"),
    *("cors", "cors_credentials", "deprecated", "sunset", "key_headers", "key_query", "base_urls"),
)


def _report_connection(request: Visit, slug: str, version_slug: str) -> None:
    connection = try_upstream(Version.objects.get(service__slug=slug, slug=version_slug))
    (messages.success if connection.is_healthy else messages.warning)(request, connection.detail)


def _version_page(
    request: Visit, slug: str, version_slug: str, leave_out: tuple[str, ...], **context: Any
) -> HttpResponse:
    def act(data: dict[str, Any]) -> None:
        service = slug or data.pop("slug") or slug_from(data["name"]) or "api"
        version = version_slug or data.pop("version")
        imports = data.pop("import_operations")
        paths = {name: data.pop(name) for name in ("mcp_path", "wsdl_path")}
        if not slug and Service.objects.filter(slug=service).exists():
            raise Invalid(slug=f"You have a service named '{service}' already. Choose another short name.")
        given = {name: value for name, value in data.items() if name not in ("openapi", "wsdl") or value}
        left_out = save_version(
            request.seller,
            service,
            version,
            given,
            is_new=not version_slug,
            import_operations=imports,
            **paths,
            by=request.viewer.actor,
            now=request.now,
        )
        messages.success(request, "The service is saved.")
        for name, reason in islice(left_out.items(), MAX_NAMED):
            messages.warning(request, f"{name} could not be listed. {reason}")
        if len(left_out) > MAX_NAMED:
            messages.warning(request, f"{len(left_out) - MAX_NAMED:,} more operations could not be listed.")
        _report_connection(request, service, version)

    context |= {"template": "portal/version_form.html", "submit": "Save and test", "back": reverse("catalog")}
    return form_page(request, partial(VersionForm, leave_out), act=act, **context)


@operator_staff(Ability.OWN)
def new_service(request: Visit) -> HttpResponse:
    return _version_page(
        request, "", "", EDIT_ONLY_FIELDS, title="New service", lead="A service is an API of yours behind the gateway."
    )


@operator_staff(Ability.OWN)
def new_version(request: Visit, slug: str) -> HttpResponse:
    service = get_object_or_404(Service, slug=slug)
    leave_out = ("name", "slug", "description", *EDIT_ONLY_FIELDS)
    numbers = [int(found[1]) for one in service.versions.all() if (found := re.fullmatch(r"v([0-9]+)", one.slug))]
    initial = {"version": f"v{max(numbers, default=0) + 1}"}
    return _version_page(request, slug, "", leave_out, initial=initial, title=f"New version of {service}")


@operator_staff(Ability.OWN)
def edit_version(request: Visit, slug: str, version_slug: str) -> HttpResponse:
    version = get_object_or_404(Version, service__slug=slug, slug=version_slug)
    service = written_service(slug) or {}
    initial = service | service["versions"][version_slug] | {"openapi": None, "wsdl": None}
    lead = "Changes apply on the next call. For weights, contracts and workflows, edit the catalog as YAML."
    title = f"{version.service} {version.slug}"
    warning = "" if has_readable_headers(version) else ENTER_AGAIN.format(what="headers")
    return _version_page(
        request, slug, version_slug, ("slug", "version"), initial=initial, title=title, lead=lead, warning=warning
    )


@operator_staff(Ability.OWN)
def test_version(request: Visit, slug: str, version_slug: str) -> HttpResponse:
    version = get_object_or_404(Version, service__slug=slug, slug=version_slug)
    return form_page(
        request,
        act=lambda _: _report_connection(request, slug, version_slug),
        title=f"Test {version.service} {version.slug}",
        lead=f"We will send one GET to {' and '.join(version.upstream_urls(version.example or '/'))}.",
        submit="Test the connection",
        back=reverse("catalog"),
    )


@operator_staff(Ability.OWN)
def delete_service(request: Visit, slug: str) -> HttpResponse:
    service = get_object_or_404(Service, slug=slug)
    return form_page(
        request,
        act=lambda _: remove_service(service, by=request.viewer.actor, now=request.now),
        done=f"{service} is deleted.",
        title=f"Delete {service}?",
        lead="Calls to any of its versions will be refused from now on. Recorded usage stays.",
        submit="Delete service",
        danger=True,
        back=reverse("catalog"),
    )
