from datetime import timedelta
from functools import partial
from typing import Any

from django import forms
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, render
from django.urls import reverse

from accounts.access import staff
from accounts.models import NAME_LENGTH, Token
from accounts.roles import Ability
from accounts.tokens import actions
from accounts.viewers import Visit
from portal.kit.forms import Form, MomentField, form_page, secret_page
from portal.kit.paging import page_of

USUAL_LIFETIME = timedelta(days=90)
SCOPES_EXPLAINED: dict[str, str] = {
    Token.Scope.READ: "Read everything",
    Token.Scope.WRITE: "Change everything, as an owner can",
    Token.Scope.UPSTREAM: "Verify keys and report usage, as your own API does",
    Token.Scope.METRICS: "Read /metrics, for Prometheus",
}


class TokenForm(Form):
    name = forms.CharField(max_length=NAME_LENGTH, help_text="What will use it, such as your CRM.")
    scopes = forms.MultipleChoiceField(initial=[Token.Scope.READ], widget=forms.CheckboxSelectMultiple)
    expires_at = MomentField(
        label="Expires (UTC)", required=False, help_text="Empty it for a token that never expires."
    )

    def __init__(self, *args: Any, scopes: list[str], **options: Any) -> None:
        super().__init__(*args, **options)
        field = self.fields["scopes"]
        assert isinstance(field, forms.MultipleChoiceField)
        field.choices = [(scope, SCOPES_EXPLAINED[scope]) for scope in scopes]


@staff(Ability.OWN)
def tokens(request: Visit) -> HttpResponse:
    return render(request, "accounts/tokens.html", {"page": page_of(request, Token.objects.order_by("-created_at"))})


@staff(Ability.OWN)
def new_token(request: Visit) -> HttpResponse:
    def act(data: dict[str, Any]) -> HttpResponse:
        token, secret = actions.create_token(**data, by=request.viewer.actor, now=request.now)
        note = "Send it to the management API as 'Authorization: Bearer TOKEN'."
        return secret_page(request, title=str(token), secret=secret, note=note, back=reverse("tokens"))

    return form_page(
        request,
        partial(TokenForm, scopes=actions.scopes_open_to(request.seller)),
        initial={"expires_at": request.now + USUAL_LIFETIME},
        act=act,
        once=True,
        title="New management token",
        submit="Create token",
        back=reverse("tokens"),
    )


@staff(Ability.OWN)
def revoke_token(request: Visit, token_id: str) -> HttpResponse:
    token = get_object_or_404(Token, pk=token_id)
    return form_page(
        request,
        act=lambda _: actions.revoke_token(token, by=request.viewer.actor),
        done="The token is revoked.",
        title=f"Revoke {token}?",
        lead="Programs that use this token will be refused from now on. This cannot be undone.",
        submit="Revoke token",
        danger=True,
        back=reverse("tokens"),
    )
