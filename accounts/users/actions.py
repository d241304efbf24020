"""Actions for registering, signing in and resetting a password. No response tells who is registered."""

from datetime import datetime

from django.contrib.auth.hashers import make_password
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.db import IntegrityError, transaction
from django.urls import reverse
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from accounts import tickets
from accounts.audit import trail
from accounts.customers.actions import create_account
from accounts.customers.wanted_pages import keep_wanted_page
from accounts.mail.outbox import queue_mail
from accounts.models import Account, Seller, Signup, Ticket, User
from accounts.preferences.actions import set_language
from accounts.roles import Role
from accounts.tickets import Purpose
from accounts.users.methods import check_way_in
from accounts.viewers import Actor
from core.refusals import Invalid, Refusal
from core.security.throttle import Throttle
from core.values.languages import current_language

# The tight limit is on the pair, so that a stranger cannot cheaply lock someone else out.
GUESSES_BY_PAIR = Throttle("guess-pair", attempts=10, seconds=900)
GUESSES_BY_IP = Throttle("guess-address", attempts=100, seconds=900)
GUESSES_BY_EMAIL = Throttle("guess-email", attempts=100, seconds=3600)
MAILS_BY_IP = Throttle("mail-address", attempts=60, seconds=3600)
MAILS_BY_EMAIL = Throttle("mail-email", attempts=5, seconds=3600)


def hash_new_password(password: str) -> str:
    """Validate a password and hash it. It is slow on purpose, so call it before opening a transaction."""
    try:
        validate_password(password)
    except ValidationError as error:
        raise Invalid({"password": error.messages}) from None
    return make_password(password)


def create_user(*, account: Account | None, email: str, name: str, role: str, password_hash: str) -> User:
    """Create a user. With no `password_hash`, they can sign in only through a provider."""
    try:
        with transaction.atomic():
            user = User.objects.create(
                account=account,
                email=email.lower(),
                name=name,
                role=role,
                password=password_hash or make_password(None),
            )
    except IntegrityError:
        raise Refusal("conflict", _("This address already has a sign-in here. Use that, or another address.")) from None
    if account is None:
        # The link that makes the first owner must not make another once someone has joined by invitation.
        Ticket.objects.filter(purpose=Purpose.SETUP).delete()
    trail.record("user.joined", user, by=Actor.of(user), account_id=user.account_id, role=role)
    return user


def check_signup_is_open(seller: Seller) -> None:
    if seller.signup == Signup.INVITATION:
        raise Refusal("permission_denied", _("%(seller)s takes new customers by invitation only.") % {"seller": seller})


def throttle_mail(seller: Seller, email: str, client_ip: str) -> None:
    MAILS_BY_IP.spend(client_ip)
    MAILS_BY_EMAIL.spend(seller.id, email)


def sign_in_url(next_page: str) -> str:
    return reverse("sign-in", query={"next": next_page} if next_page else None)


def register(
    seller: Seller,
    *,
    name: str,
    organisation: str,
    email: str,
    password: str | None,
    next_page: str = "",
    language: str = "",
    client_ip: str,
    now: datetime,
) -> None:
    """Mail a link that creates an account and its owner.

    Nothing exists until the link is followed, so nobody can squat on another's address.
    """
    check_signup_is_open(seller)
    email = email.lower()
    password_hash = "" if password is None else hash_new_password(password)
    throttle_mail(seller, email, client_ip)
    with transaction.atomic():
        if User.objects.filter(email=email).exists():
            button = (gettext_lazy("Sign in"), seller.url + sign_in_url(next_page))
            queue_mail(seller, email, "accounts/mail/already_registered.txt", button=button, now=now)
            return
        details = tickets.Registration(name, organisation or name, password_hash, next_page, language)
        ticket, link = tickets.issue(seller, Purpose.REGISTRATION, email=email, details=details, now=now)
        button = (gettext_lazy("Confirm my email"), link)
        queue_mail(
            seller,
            email,
            "accounts/mail/confirm.txt",
            button=button,
            asked_in=language,
            stale_at=ticket.expires_at,
            now=now,
        )


def confirm_registration(seller: Seller, ticket: Ticket, *, password: str | None = None, now: datetime) -> User:
    """Create the account that a ticket describes. `password` is for a registration that was begun without one."""
    details = tickets.Registration(**ticket.details)
    password_hash = details.password_hash if password is None else hash_new_password(password)
    with transaction.atomic():
        tickets.redeem(ticket)
        user = open_account(
            seller,
            name=details.name,
            organisation=details.organisation,
            email=ticket.email,
            password_hash=password_hash,
            next_page=details.next_page,
            now=now,
        )
        set_language(user, details.language, by=Actor.of(user))
    return user


@transaction.atomic
def open_account(
    seller: Seller, *, name: str, organisation: str, email: str, password_hash: str, next_page: str, now: datetime
) -> User:
    """Create an account and its owner, for someone who has proved that the address is theirs."""
    check_signup_is_open(seller)
    approved = seller.signup == Signup.OPEN
    account = create_account(
        name=organisation or name, email=email, approved=approved, by=Actor("user", email), now=now
    )
    user = create_user(account=account, email=email, name=name, role=Role.OWNER, password_hash=password_hash)
    if not approved:
        if next_page:
            keep_wanted_page(account, next_page, now=now)
        button = ("Review", seller.url + reverse("customer", args=[account.id]))
        for owner in User.objects.filter(account=None, role=Role.OWNER):
            queue_mail(
                seller,
                owner.email,
                "accounts/mail/awaits_approval.txt",
                account=account,
                account_id=account.id,
                button=button,
                now=now,
            )
    return user


def check_sign_in(seller: Seller, *, email: str, password: str, client_ip: str) -> User:
    email = email.lower()
    guesses = [
        (GUESSES_BY_IP, [client_ip]),
        (GUESSES_BY_PAIR, [seller.id, email, client_ip]),
        (GUESSES_BY_EMAIL, [seller.id, email]),
    ]
    for throttle, subject in guesses:
        throttle.spend(*subject)
    user = User.objects.filter(email=email).first()
    if user is None:
        make_password(password)  # Take as long as a real check would.
    if user is None or not user.check_password(password):
        raise Refusal(
            "invalid_request",
            _("That email and password do not match. If you are new, first follow the link we mailed."),
        )
    for throttle, subject in guesses:
        throttle.forgive(*subject)
    check_way_in(None, is_staff=user.account_id is None)
    return user


def request_reset(seller: Seller, *, email: str, client_ip: str, now: datetime) -> None:
    email = email.lower()
    throttle_mail(seller, email, client_ip)
    with transaction.atomic():
        if user := User.objects.filter(email=email).first():
            ticket, link = tickets.issue(
                seller, Purpose.RESET, email=email, details=tickets.PasswordReset(user.id), now=now
            )
            button = (gettext_lazy("Choose a new password"), link)
            queue_mail(seller, email, "accounts/mail/reset.txt", button=button, stale_at=ticket.expires_at, now=now)
        else:
            queue_mail(seller, email, "accounts/mail/reset_unknown.txt", asked_in=current_language(), now=now)


def reset_password(ticket: Ticket, *, password: str) -> User:
    """Set a new password by a reset link.

    Sessions are bound to the password's hash, so this signs the user out everywhere.
    """
    password_hash = hash_new_password(password)
    with transaction.atomic():
        tickets.redeem(ticket)
        if (user := User.objects.filter(pk=tickets.PasswordReset(**ticket.details).user).first()) is None:
            raise Refusal("not_found", tickets.USED_UP)
        check_way_in(None, is_staff=user.account_id is None)
        user.password = password_hash
        user.save(update_fields=["password"])
        Ticket.objects.filter(purpose=Purpose.RESET, email=user.email).delete()
        trail.record("user.password_reset", user, by=Actor.of(user), account_id=user.account_id)
    return user


@transaction.atomic
def offer_setup(operator: Seller, *, now: datetime) -> str | None:
    """Return a link that creates the operator's first user, or None once there is one."""
    Ticket.objects.filter(purpose=Purpose.SETUP).delete()
    if User.objects.filter(account=None).exists():
        return None
    return tickets.issue(operator, Purpose.SETUP, now=now)[1]


def complete_setup(operator: Seller, ticket: Ticket, *, business: str, name: str, email: str, password: str) -> User:
    password_hash = hash_new_password(password)
    with transaction.atomic():
        tickets.redeem(ticket)
        operator.name = business
        operator.save(update_fields=["name"])
        return create_user(account=None, email=email, name=name, role=Role.OWNER, password_hash=password_hash)
