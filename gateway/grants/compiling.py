"""From SQL to grants. This is the cold path, and it runs on a thread."""

from dataclasses import replace
from datetime import datetime, timedelta

from django.db.models import Q

from accounts.models import Seller
from accounts.sellers.hosts import reseller_hosts
from accounts.tenancy import across_sellers
from gateway.grants.grant import Caller, Grant, Link
from gateway.routes import Routes, compile_routes
from licensing.keys.actions import LICENSE_KEY_PREFIX
from licensing.models import Installation, Key, LicenseKey, Subscription
from licensing.resellers.chain import lineage, wholesale_subscription
from licensing.standing import earliest
from licensing.subscriptions.notices import renewal_link
from portal.kit import grant_versions
from portal.kit.addresses import parse_network
from portal.kit.quantities import to_millionths
from portal.kit.redis_handle import shard_of
from portal.kit.secrets import hash_secret

MAX_AGE = timedelta(seconds=grant_versions.MAX_GRANT_AGE_SECONDS)


class Compiler:
    def __init__(self) -> None:
        self._routes: Routes | None = None

    def public_grant(self, now: datetime) -> Grant:
        operator = Seller.operator()
        grant = self._pinned(0, [operator.id, grant_versions.HOSTS], operator, now)
        return replace(grant, reseller_hosts=reseller_hosts())

    def grant_for(self, secret: str, now: datetime) -> Grant | None:
        """Reads the credential twice: to learn which versions to pin, and again under those versions."""
        with across_sellers("the credential is what picks the seller, and its chain runs through the sellers above"):
            key, license_key = _find(secret)
            if key is None:
                return None
            sellers = lineage(key.seller)
            accounts = [key.subscription.account_id, *(seller.account_id for seller in sellers if seller.account_id)]
            subjects = [key.id, *([license_key.id] if license_key else []), *accounts, *(s.id for s in sellers)]
            # All who spend one wholesale quota must meet in one shard, so the account at the operator names it.
            grant = self._pinned(shard_of(accounts[-1]), subjects, sellers[-1], now)

            key, license_key = _find(secret)
            if key is None:
                return None
            caller = _caller(key, license_key, secret, sellers, now)
        period_ends = [link.period.end for link in caller.chain if link.period.end > now]
        return replace(grant, caller=caller, valid_until=min([grant.valid_until, *period_ends]))

    def _pinned(self, shard: int, subjects: list[str], operator: Seller, now: datetime) -> Grant:
        versions = grant_versions.pin(shard, subjects)
        installation, routes = Installation.get(), self._routes
        if routes is None or (routes.revision, routes.sealing_key) != (
            installation.catalog_revision,
            installation.sealing_key,
        ):
            routes = self._routes = compile_routes(installation)
        return Grant(shard, versions, now + MAX_AGE, routes, operator.id)


def _find(secret: str) -> tuple[Key | None, LicenseKey | None]:
    secret_hash = hash_secret(secret)
    keys = Key.objects.select_related("seller", "subscription__seller", "subscription__plan", "subscription__account")
    if not secret.startswith(LICENSE_KEY_PREFIX):
        return keys.filter(Q(secret_hash=secret_hash) | Q(previous_secret_hash=secret_hash)).first(), None
    license_key = LicenseKey.objects.filter(secret_hash=secret_hash).first()
    return (keys.get(pk=license_key.key_id), license_key) if license_key else (None, None)


def _caller(key: Key, license_key: LicenseKey | None, secret: str, sellers: list[Seller], now: datetime) -> Caller:
    above = [wholesale_subscription(reseller, now) for reseller in sellers[:-1]]
    subscriptions = [key.subscription, *filter(None, above)]
    was_rotated = hash_secret(secret) == key.previous_secret_hash
    return Caller(
        key_id=key.id,
        license_key_id=license_key.id if license_key else "",
        is_revoked=bool(key.revoked_at or (license_key and license_key.state == LicenseKey.State.ENDED)),
        key_expires_at=earliest(key.expires_at, key.previous_expires_at if was_rotated else None),
        license_expires_at=license_key.expires_at if license_key else None,
        networks=tuple(map(parse_network, key.networks)),
        roles=tuple(role for role in key.roles if all(role in held.plan.roles for held in subscriptions)),
        needs_login=key.subscription.needs_login,
        renew_url=renewal_link(key.subscription),
        chain=tuple(_link(subscription, now) for subscription in subscriptions),
        reaches_operator=all(above),
    )


def _link(subscription: Subscription, now: datetime) -> Link:
    plan, quota, plan_quota = subscription.plan, subscription.quota(now), subscription.plan_quota(now)
    return Link(
        seller_id=subscription.seller_id,
        account_id=subscription.account_id,
        subscription_id=subscription.id,
        plan=plan.slug,
        is_suspended=subscription.account.is_suspended,
        dates=subscription.dates,
        period=subscription.period(now),
        stint_start=subscription.stint_start(now),
        services=frozenset(plan.services),
        rate=plan.rate_limit,
        quota={meter: to_millionths(limit) for meter, limit in quota.items()},
        capped_meters=frozenset(meter for meter in quota if quota[meter] != plan_quota.get(meter)),
    )
