from datetime import datetime

from django.db import transaction
from django.db.models import ProtectedError
from django.utils.translation import gettext_lazy

from accounts import events
from accounts.audit import trail
from accounts.customers.wanted_pages import wanted_page_of
from accounts.invitations.pending import void_to_former_address
from accounts.mail.outbox import queue_mail
from accounts.models import Account
from accounts.viewers import Actor
from core.redis import grant_versions
from core.refusals import Refusal
from core.rows import assign, lock
from core.values.changes import UNCHANGED, Unchanged


@transaction.atomic
def create_account(
    *, name: str, email: str, language: str = "", approved: bool = True, by: Actor, now: datetime
) -> Account:
    account = Account.objects.create(
        name=name, email=email, language=language, approved_at=now if approved else None, created_at=now
    )
    trail.record("account.created", account, by=by, account_id=account.id)
    events.emit(events.AccountCreated(account=account.id))
    return account


@transaction.atomic
def change_account(
    account: Account,
    *,
    name: str | Unchanged = UNCHANGED,
    email: str | Unchanged = UNCHANGED,
    language: str | Unchanged = UNCHANGED,
    by: Actor,
) -> None:
    """Change the name, the language, or the email address that notices go to. No user's sign-in changes with it."""
    lock(account)
    account.check_not_erased()
    former_email = account.email
    if changed := assign(account, {"name": name, "email": email, "language": language}):
        account.save(update_fields=changed)
        new_values = {field: getattr(account, field) for field in changed}
        trail.record("account.changed", account, by=by, account_id=account.id, **new_values)
        events.emit(events.AccountChanged(account=account.id))
    if account.email.lower() != former_email.lower():
        void_to_former_address(account, former_email)


@transaction.atomic
def set_suspended(account: Account, suspended: bool, *, by: Actor, now: datetime) -> None:
    lock(account)
    if suspended == (account.suspended_at is not None):
        return
    if not suspended:
        account.last_suspended_at = account.suspended_at
        account.last_restored_at = now
    account.suspended_at = now if suspended else None
    account.save(update_fields=["suspended_at", "last_suspended_at", "last_restored_at"])
    if suspended:
        trail.record("account.suspended", account, by=by, account_id=account.id)
        events.emit(events.AccountSuspended(account=account.id))
    else:
        trail.record("account.restored", account, by=by, account_id=account.id)
        events.emit(events.AccountRestored(account=account.id))
    grant_versions.bump_on_commit(account.id)


@transaction.atomic
def approve_account(account: Account, *, by: Actor, now: datetime) -> None:
    lock(account)
    if account.approved_at:
        return
    account.approved_at = now
    account.save(update_fields=["approved_at"])
    trail.record("account.approved", account, by=by, account_id=account.id)
    events.emit(events.AccountApproved(account=account.id))
    seller = account.seller
    wanted = wanted_page_of(account, now)
    queue_mail(
        seller,
        account.email,
        "accounts/mail/approved.txt",
        account_id=account.id,
        button=(gettext_lazy("Continue") if wanted else gettext_lazy("Choose a plan"), seller.url + wanted),
        now=now,
    )


@transaction.atomic
def delete_account(account: Account, *, by: Actor) -> None:
    trail.record("account.deleted", account, by=by)
    events.emit(events.AccountDeleted(account=account.id))
    try:
        account.delete()
    except ProtectedError:
        raise Refusal(
            "conflict", "This account has had subscriptions or invoices, whose records stay. Suspend it instead."
        ) from None
