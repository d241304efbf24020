from datetime import datetime, timedelta
from functools import partial
from typing import Any

from django import forms
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils import timezone
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from accounts.access import signed_in
from accounts.models import NAME_LENGTH
from accounts.roles import Ability, Role
from accounts.viewers import Visit
from core.refusals import Refusal
from core.web.forms import Form, MomentField, WordsField, form_page
from core.web.template_filters import spaced
from licensing.keys import actions
from licensing.keys.snippets import first_call
from licensing.models import Key, Subscription
from licensing.subscriptions.budget_pages import BudgetForm, budget_initial
from licensing.subscriptions.pages import page_for, subscription_of


def roles_field(roles: list[str]) -> forms.MultipleChoiceField:
    choices = [(role, spaced(role)) for role in roles]
    return forms.MultipleChoiceField(
        label=_("Roles"), choices=choices, required=False, widget=forms.CheckboxSelectMultiple
    )


class KeyForm(BudgetForm):
    field_order = ["name", "networks", "expires_at", "rate", "operations"]

    name = forms.CharField(
        label=gettext_lazy("Name"),
        max_length=NAME_LENGTH,
        help_text=gettext_lazy("Where it will be used, such as Production."),
    )
    networks = WordsField(
        label=gettext_lazy("Allowed networks"),
        required=False,
        help_text=gettext_lazy("Such as 203.0.113.0/24. Leave it empty to allow any."),
    )
    expires_at = MomentField(label=gettext_lazy("Expires (UTC)"), required=False)
    rate = forms.CharField(
        label=gettext_lazy("Rate"),
        required=False,
        help_text=gettext_lazy("A limit of its own, such as 10/second or 5000/day."),
    )
    operations = WordsField(
        label=gettext_lazy("Operations"),
        required=False,
        help_text=gettext_lazy("Each as SERVICE.OPERATION. Leave it empty to allow all."),
    )

    def clean_expires_at(self) -> datetime | None:
        expires_at: datetime | None = self.cleaned_data["expires_at"]
        if expires_at and expires_at <= timezone.now() and "expires_at" in self.changed_data:
            raise forms.ValidationError(_("Give a time in the future. To stop a key now, revoke it."))
        return expires_at

    def __init__(self, roles: list[str], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if roles:
            self.fields["roles"] = roles_field(roles)


class RotateForm(Form):
    overlap = forms.TypedChoiceField(
        label=gettext_lazy("The old secret works"),
        coerce=lambda hours: timedelta(hours=int(hours)),
        initial=24,
        choices=[
            (0, gettext_lazy("No longer")),
            (1, gettext_lazy("For one more hour")),
            (24, gettext_lazy("For one more day")),
            (168, gettext_lazy("For one more week")),
        ],
    )


def hands_out_roles(request: Visit) -> bool:
    return request.viewer.is_staff or request.viewer.role == Role.OWNER


def _key_form(request: Visit, subscription: Subscription) -> partial[KeyForm]:
    return partial(KeyForm, subscription.plan.roles if hands_out_roles(request) else [])


def _key_of(request: Visit, key_id: str) -> Key:
    return get_object_or_404(request.viewer.sees(Key.objects.all(), "subscription__account_id"), pk=key_id)


def show_secret(request: Visit, key: Key, secret: str) -> HttpResponse:
    context = {"key": key, "secret": secret, "snippets": first_call(key.subscription, secret, key.id).snippets()}
    return render(request, "licensing/key_secret.html", context)


@signed_in(Ability.DEVELOP)
def new_key(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    by = request.viewer.actor
    now = request.now
    return form_page(
        request,
        _key_form(request, subscription),
        act=lambda data: show_secret(request, *actions.create_key(subscription, **data, by=by, now=now)),
        initial={} if subscription.keys.exists() else {"name": _("First key")},
        once=True,
        title=_("New key"),
        submit=_("Create key"),
        back=page_for(subscription),
    )


@signed_in(Ability.DEVELOP)
def edit_key(request: Visit, key_id: str) -> HttpResponse:
    key = _key_of(request, key_id)
    return form_page(
        request,
        _key_form(request, key.subscription),
        act=lambda data: actions.change_key(key, **data, by=request.viewer.actor),
        initial={name: getattr(key, name) for name in ("roles", *KeyForm.field_order)} | budget_initial(key.budget),
        done=_("Saved."),
        title=_("Edit the key “%(key)s”") % {"key": key},
        submit=_("Save"),
        back=page_for(key.subscription),
    )


@signed_in(Ability.DEVELOP)
def rotate_key(request: Visit, key_id: str) -> HttpResponse:
    key = _key_of(request, key_id)
    if key.roles and not hands_out_roles(request):
        raise Refusal("permission_denied", _("This key has roles, so only an owner can get a new secret for it."))
    by = request.viewer.actor
    now = request.now
    return form_page(
        request,
        RotateForm,
        act=lambda data: show_secret(request, key, actions.rotate_key(key, **data, by=by, now=now)),
        once=True,
        title=_("Rotate the key “%(key)s”") % {"key": key},
        lead=_("The key gets a new secret, and keeps its id and settings."),
        submit=_("Rotate key"),
        back=page_for(key.subscription),
    )


@signed_in(Ability.DEVELOP)
def revoke_key(request: Visit, key_id: str) -> HttpResponse:
    key = _key_of(request, key_id)
    return form_page(
        request,
        act=lambda _: actions.revoke_key(key, by=request.viewer.actor, now=request.now),
        done=_("%(key)s is revoked.") % {"key": key},
        title=_("Revoke the key “%(key)s”?") % {"key": key},
        lead=_("Its very next call will be refused, and logins made with it end. This cannot be undone."),
        submit=_("Revoke key"),
        danger=True,
        back=page_for(key.subscription),
    )
