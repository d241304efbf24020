"""A team is a seller's staff (no account) or one account's members."""

from datetime import datetime

from django.db import transaction
from django.db.models import QuerySet

from accounts import tickets
from accounts.audit import trail
from accounts.mail.outbox import queue_mail, withdraw_mail
from accounts.models import Account, Seller, Ticket, User
from accounts.roles import Role
from accounts.tickets import Purpose
from accounts.users.actions import create_user, hash_new_password
from accounts.viewers import Actor
from portal.kit.changes import lock
from portal.kit.refusals import Invalid, Refusal
from portal.kit.throttle import Throttle

# Anyone can register and then invite, so without a limit invitations are a way to send spam in the seller's name.
INVITATIONS_BY_ACCOUNT = Throttle("invitations", attempts=30, seconds=3600)


def invitations() -> QuerySet[Ticket]:
    return Ticket.objects.filter(purpose=Purpose.INVITATION)


@transaction.atomic
def invite(seller: Seller, account: Account | None, *, email: str, role: str, by: Actor, now: datetime) -> Ticket:
    """The link goes by mail alone. Whether the address is on another team is told only to whoever follows it."""
    email = email.lower()
    if User.objects.filter(account=account, email=email).exists():
        raise Invalid(email="This person is already on the team.")
    if account:
        INVITATIONS_BY_ACCOUNT.spend(account.id)
    for earlier in invitations().filter(account=account, email=email):
        _void(earlier)
    ticket, link = tickets.issue(seller, Purpose.INVITATION, account=account, email=email, role=role, now=now)
    queue_mail(
        seller,
        email,
        "accounts/mail/invitation.txt",
        account_id=ticket.account_id,
        account=account,
        role=Role(role).label.lower(),
        button=("Accept the invitation", link),
        topic=ticket.id,
        stale_at=ticket.expires_at,
        now=now,
    )
    trail.record("invitation.sent", ticket, by=by, account_id=ticket.account_id, role=role)
    return ticket


@transaction.atomic
def invite_first_owner(account: Account, *, email: str, by: Actor, now: datetime) -> Ticket:
    """All that staff may do to a customer's team. Once someone has joined, the team is the customer's own affair."""
    lock(account)
    account.check_not_erased()
    if account.members.exists():
        raise Refusal("permission_denied", "This account has an owner, and only its owners invite members.")
    if hasattr(account, "reseller") and email.lower() != account.reseller.founder_email:
        raise Refusal("permission_denied", "A reseller's owner can be invited only at its original address.")
    for earlier in invitations().filter(account=account):
        _void(earlier)
    return invite(account.seller, account, email=email, role=Role.OWNER, by=by, now=now)


def _void(invitation: Ticket) -> None:
    withdraw_mail(invitation.id)
    invitation.delete()


@transaction.atomic
def withdraw_invitation(invitation: Ticket, *, by: Actor) -> None:
    trail.record("invitation.withdrawn", invitation, by=by, account_id=invitation.account_id)
    _void(invitation)


def accept_invitation(invitation: Ticket, *, name: str, password: str) -> User:
    password_hash = hash_new_password(password)
    with transaction.atomic():
        tickets.redeem(invitation)
        return create_user(
            account=invitation.account,
            email=invitation.email,
            name=name,
            role=invitation.role,
            password_hash=password_hash,
        )


def _keep_an_owner(leaving: User) -> None:
    # The lock on the team makes two owners who leave at once take turns.
    lock(leaving.account or leaving.seller)
    owners = User.objects.filter(account_id=leaving.account_id, role=Role.OWNER)
    if not owners.exclude(pk=leaving.pk).exists() and owners.exists():
        raise Refusal("conflict", "A team needs an owner. Make someone else an owner first.")


@transaction.atomic
def change_role(member: User, role: str, *, by: Actor) -> None:
    if role != Role.OWNER:
        _keep_an_owner(member)
    member.role = role
    member.save(update_fields=["role"])
    trail.record("user.role_changed", member, by=by, account_id=member.account_id, role=role)


@transaction.atomic
def remove_member(member: User, *, by: Actor) -> None:
    _keep_an_owner(member)
    trail.record("user.removed", member, by=by, account_id=member.account_id)
    member.delete()
