"""The pages that make a user of someone who comes from a provider: by registering, or by an invitation."""

from typing import Any

from django.contrib import messages
from django.db import transaction
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils.translation import gettext as _

from accounts import tickets
from accounts.access import public
from accounts.invitations.pending import invitations
from accounts.languages import chosen_in_browser
from accounts.models import User
from accounts.providers import attempts
from accounts.providers.attempts import Newcomer
from accounts.providers.identities import add_identity
from accounts.teams.actions import accept_invitation
from accounts.users import actions as users
from accounts.users import pages as user_pages
from accounts.users.forms import email_field, name_field, organisation_field
from accounts.users.methods import check_way_in
from accounts.viewers import Visit
from core.refusals import Refusal
from core.web.forms import Form, form_page


class NameForm(Form):
    name = name_field()


class AccountForm(NameForm):
    organisation = organisation_field()


class AccountAndEmailForm(AccountForm):
    email = email_field()


def _start_again(request: Visit) -> HttpResponse:
    messages.error(request, attempts.too_late().reason, extra_tags="bad")
    return redirect("sign-in")


def _welcome(request: Visit, user: User, newcomer: Newcomer) -> str:
    next_page = user_pages.first_page_for(user, newcomer.intent.next_page)
    return user_pages.start_sign_in(request, user, provider=newcomer.provider, next_page=next_page)


def register(request: Visit) -> HttpResponse:
    """Create an account at once for a verified address. Any other is first confirmed by mail."""
    if (newcomer := attempts.find_newcomer(request)) is None:
        return _start_again(request)
    seller, provider, person = request.seller, newcomer.provider, newcomer.person
    next_page = newcomer.intent.next_page
    users.check_signup_is_open(seller)
    check_way_in(provider, is_staff=False)

    def create(data: dict[str, Any]) -> str:
        with transaction.atomic():
            user = users.open_account(
                seller, **data, email=person.email, password_hash="", next_page=next_page, now=request.now
            )
            add_identity(user, provider, person)
        return _welcome(request, user, newcomer)

    def mail(data: dict[str, Any]) -> HttpResponse:
        client_ip = user_pages.client_ip_of(request)
        users.register(
            seller,
            **data,
            password=None,
            next_page=next_page,
            language=chosen_in_browser(request),
            client_ip=client_ip,
            now=request.now,
        )
        attempts.remember_mail(request, data["email"])
        return render(request, "accounts/check_your_mail.html", {"email": data["email"]})

    if person.is_verified:
        lead = _("You will sign in with %(provider)s, as %(email)s.")
    else:
        lead = _(
            "%(provider)s has not verified an email address for you, so we will mail you a link. "
            "If you already have an account here, sign in to it and connect %(provider)s under Safety."
        )
    return form_page(
        request,
        AccountForm if person.is_verified else AccountAndEmailForm,
        act=create if person.is_verified else mail,
        initial={"name": person.name, "email": person.email},
        template="accounts/register.html",
        title=_("Create your account"),
        lead=lead % {"provider": provider, "email": person.email},
        submit=_("Create account"),
        sign_in_url=users.sign_in_url(next_page),
    )


def confirm(request: Visit) -> HttpResponse:
    """Confirm a registration, and connect the provider if this is the browser that came from it.

    In any other browser it is not connected, or a stranger could have a victim confirm an account for them.
    """
    ticket = tickets.ticket_of(request, tickets.Purpose.REGISTRATION)
    newcomer = attempts.find_newcomer(request)
    if newcomer is None or newcomer.mailed_to != ticket.email:
        return user_pages.confirm(request)

    def act(data: dict[str, Any]) -> str:
        with transaction.atomic():
            user = users.confirm_registration(request.seller, ticket, now=request.now)
            add_identity(user, newcomer.provider, newcomer.person)
        return _welcome(request, user, newcomer)

    return user_pages.confirmation_page(request, ticket, Form, act)


@public
def join(request: Visit) -> HttpResponse:
    """Accept an invitation without a password. Its link has proved the address, so the provider's may be another."""
    if (newcomer := attempts.find_newcomer(request)) is None:
        return _start_again(request)
    invitation = invitations().filter(pk=newcomer.intent.invitation, expires_at__gt=request.now).first()
    if invitation is None:
        raise Refusal("not_found", tickets.USED_UP)

    def act(data: dict[str, Any]) -> str:
        with transaction.atomic():
            user = accept_invitation(invitation, **data, password=None)
            add_identity(user, newcomer.provider, newcomer.person)
        return _welcome(request, user, newcomer)

    names = {"provider": newcomer.provider, "email": invitation.email}
    return form_page(
        request,
        NameForm,
        act=act,
        initial={"name": newcomer.person.name},
        title=_("Join %(team)s") % {"team": invitation.account or request.seller},
        lead=_("You will sign in with %(provider)s, as %(email)s.") % names,
        submit=_("Join"),
        back=reverse("storefront"),
    )
