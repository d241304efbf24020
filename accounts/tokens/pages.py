from collections.abc import Callable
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
from core.web.forms import Form, MomentField, form_page, secret_page
from core.web.paging import page_of

DEFAULT_LIFETIME = timedelta(days=90)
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


def revoking_page(
    request: Visit,
    source_id: str,
    form_class: type[Form] = Form,
    *,
    act: Callable[[dict[str, Any], bool], None],
    **context: Any,
) -> HttpResponse:
    """Show a form that ends a user's or token's rights, with a list of the tokens that would go too.

    `act` gets the form's data, and whether to revoke those tokens.
    """
    descendants = actions.descendants_of(source_id)

    def make_form(*args: Any, **options: Any) -> Form:
        form = form_class(*args, **options)
        if descendants:
            form.fields["keep_tokens"] = forms.BooleanField(label="Keep these tokens working", required=False)
        return form

    return form_page(
        request,
        make_form,
        act=lambda data: act(data, not data.get("keep_tokens")),
        template="accounts/revoking.html",
        descendants=descendants,
        **context,
    )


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
        initial={"expires_at": request.now + DEFAULT_LIFETIME},
        act=act,
        once=True,
        title="New management token",
        submit="Create token",
        back=reverse("tokens"),
    )


@staff(Ability.OWN)
def revoke_token(request: Visit, token_id: str) -> HttpResponse:
    token = get_object_or_404(Token, pk=token_id)
    return revoking_page(
        request,
        token.id,
        act=lambda _, revoke: actions.revoke_token(token, with_descendants=revoke, by=request.viewer.actor),
        about_tokens="These tokens came from it, and are revoked with it:",
        done="The token is revoked.",
        title=f"Revoke the token “{token}”?",
        lead="Programs that use it will be refused, and its open invitations to staff end. This cannot be undone.",
        submit="Revoke token",
        danger=True,
        back=reverse("tokens"),
    )
