"""From SQL to grants. This is the cold path, and it runs on a thread.

Each credential is read twice: to learn which versions to pin, and again under those versions.
"""

import random
import threading
from dataclasses import replace
from datetime import datetime, timedelta

from django.db.models import Q

from accounts.models import Seller
from accounts.sellers.hosts import reseller_hosts
from accounts.tenancy import across_sellers, seller_scope
from gateway.grants.callers import key_caller, subscriber_caller
from gateway.grants.grant import Caller, Grant
from gateway.models import ClientId, Subscriber, TrustedGateway
from gateway.routes import Routes, compile_routes
from gateway.subscribers.actions import mirror
from gateway.trusted.actions import SECRET_PREFIX
from gateway.trusted.directory import Person
from gateway.trusted.voucher import Voucher
from licensing.keys.actions import LICENSE_KEY_PREFIX
from licensing.models import Installation, Key, LicenseKey, Subscription
from licensing.resellers.chain import lineage
from portal.kit import grant_versions
from portal.kit.redis_handle import shard_of
from portal.kit.secrets import hash_secret

# Every call needs the public grant, so its age bounds how long a lost bump goes unnoticed. A directory bumps nothing.
SHORT_AGE = timedelta(seconds=grant_versions.CATCH_UP_SECONDS)
LONGEST_AGE = timedelta(hours=1)
WHOLE_SUBSCRIPTION = ("subscription__seller", "subscription__plan", "subscription__account")
WHY = "the credential is what picks the seller, and its chain runs through the sellers above"


class Compiler:
    def __init__(self) -> None:
        self._routes: Routes | None = None
        # Kept while the gateway's row is unchanged, because each holds cached keys and directory entries.
        self._vouchers: dict[str, Voucher] = {}
        self._lock = threading.Lock()

    def public_grant(self, now: datetime) -> Grant:
        grant_versions.catch_up()
        operator = Seller.operator()
        grant = self._pinned(0, [operator.id, grant_versions.HOSTS], operator, now)
        grant = replace(grant, valid_until=now + SHORT_AGE)
        with across_sellers(WHY):
            certified = TrustedGateway.objects.exclude(certificate_fingerprint="")
            rows = list(certified.values_list("seller_id", "certificate_fingerprint", "id"))
        return replace(grant, reseller_hosts=reseller_hosts(), certified_gateways={row[:2]: row[2] for row in rows})

    def grant_for(self, secret: str, now: datetime) -> Grant | None:
        with across_sellers(WHY):
            if secret.startswith(SECRET_PREFIX):
                holder = TrustedGateway.objects.filter(secret_hash=hash_secret(secret))
                grant = (found := holder.first()) and self.gateway_grant(found.id, now)
                return grant if grant and holder.exists() else None
            key, license_key = _find(secret)
            if key is None:
                return None
            grant = self._for_chain(key.subscription, [key.id, *([license_key.id] if license_key else [])], now)
            key, license_key = _find(secret)
            is_old_secret = key is not None and hash_secret(secret) == key.previous_secret_hash
            return (
                _with(grant, key_caller(key, license_key, is_old_secret=is_old_secret, now=now), now) if key else None
            )

    def grant_without_credential(self, holder: Key | Subscriber, now: datetime) -> Grant:
        """For explaining a call. It is never cached."""
        with across_sellers(WHY):
            grant = self._for_chain(holder.subscription, [holder.id], now)
            caller = key_caller(holder, None, now=now) if isinstance(holder, Key) else subscriber_caller(holder, 1, now)
            return _with(grant, replace(caller, needs_login=False), now)

    def gateway_grant(self, gateway_id: str, now: datetime) -> Grant | None:
        operator = Seller.operator()
        grant = self._pinned(0, [gateway_id, operator.id], operator, now)
        return replace(grant, voucher=voucher) if (voucher := self._voucher(gateway_id)) else None

    def subscriber_grant(self, voucher: Voucher, person: Person | str, now: datetime) -> Grant | None:
        with seller_scope(voucher.seller_id):
            subscriber = _subscriber(mirror(person, voucher.id, now).id if isinstance(person, Person) else None, person)
            if subscriber is None:
                return None
            grant = self._for_chain(subscriber.subscription, [voucher.id, subscriber.id], now)
            if (subscriber := _subscriber(subscriber.id, person)) is None:
                return None
        with across_sellers(WHY):
            caller = subscriber_caller(subscriber, voucher.idle_seconds, now)
        if isinstance(person, Person):
            grant = replace(grant, valid_until=now + SHORT_AGE)
        return replace(_with(grant, caller, now), voucher=self._voucher(voucher.id))

    def _voucher(self, gateway_id: str) -> Voucher | None:
        with self._lock, across_sellers(WHY):
            gateway = TrustedGateway.objects.select_related("seller").filter(pk=gateway_id).first()
            known = self._vouchers.pop(gateway_id, None)
            if gateway:
                self._vouchers[gateway_id] = (
                    known if known and known.revision == gateway.revision else Voucher.of(gateway)
                )
            return self._vouchers.get(gateway_id)

    def _for_chain(self, subscription: Subscription, subjects: list[str], now: datetime) -> Grant:
        sellers = lineage(subscription.seller)
        accounts = [subscription.account_id, *(seller.account_id for seller in sellers if seller.account_id)]
        # All who spend one wholesale quota must meet in one shard, so the account at the operator names it.
        return self._pinned(shard_of(accounts[-1]), [*subjects, *accounts, *(s.id for s in sellers)], sellers[-1], now)

    def _pinned(self, shard: int, subjects: list[str], operator: Seller, now: datetime) -> Grant:
        versions = grant_versions.pin(shard, subjects)
        installation, routes = Installation.get(), self._routes
        wanted = (installation.catalog_revision, installation.sealing_key)
        if routes is None or (routes.revision, routes.sealing_key) != wanted:
            routes = self._routes = compile_routes(installation)
        # Spread out, so that grants that were compiled together do not run out together.
        return Grant(shard, versions, now + LONGEST_AGE * random.uniform(0.5, 1), routes, operator.id)


def _with(grant: Grant, caller: Caller, now: datetime) -> Grant:
    turns = [end for link in caller.chain for end in (link.period.end, link.dates.over_at) if end and end > now]
    return replace(grant, caller=caller, valid_until=min([grant.valid_until, *turns]))


def _find(secret: str) -> tuple[Key | None, LicenseKey | None]:
    secret_hash, keys = hash_secret(secret), Key.objects.select_related(*WHOLE_SUBSCRIPTION)
    if not secret.startswith(LICENSE_KEY_PREFIX):
        return keys.filter(Q(secret_hash=secret_hash) | Q(previous_secret_hash=secret_hash)).first(), None
    license_key = LicenseKey.objects.select_related("session").filter(secret_hash=secret_hash).first()
    return (keys.get(pk=license_key.key_id), license_key) if license_key else (None, None)


def _subscriber(subscriber_id: str | None, person: Person | str) -> Subscriber | None:
    """By client id, unless a directory has found the person. With `subscriber_id`, it must still be that one."""
    if isinstance(person, str):
        holders = list(
            ClientId.objects.filter(external_id=person, is_approved=True).order_by().values_list("subscriber_id")
        )
        if not holders or subscriber_id not in (None, holders[0][0]):
            return None
        subscriber_id = holders[0][0]
    return Subscriber.objects.select_related(*WHOLE_SUBSCRIPTION).filter(pk=subscriber_id, enabled=True).first()
