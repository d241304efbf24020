"""Look-ups of base URLs. The operator's are in the catalog, and a reseller's are rows of its own."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence

from accounts.models import Seller
from accounts.sellers.hosts import host_name
from accounts.tenancy import across_sellers, seller_scope
from licensing.base_urls.rules import HostRules, Mount
from licensing.models import BaseUrl, Version

logger = logging.getLogger(__name__)


def stored_mounts() -> list[Mount]:
    """Return every seller's base URLs for versions that exist."""
    operator_id = Seller.operator().id
    rows = Version.objects.values_list("service__slug", "slug", "base_urls")
    versions = {(service, version): urls for service, version, urls in rows}
    mounts = [Mount.at(url, operator_id, *version) for version, urls in versions.items() for url in urls]
    with across_sellers("a host and path lead to one version in the whole installation"):
        of_resellers = list(BaseUrl.objects.values_list("url", "seller_id", "service", "version"))
    return mounts + [Mount.at(*row) for row in of_resellers if row[2:] in versions]


def served_mounts() -> list[Mount]:
    """Return the base URLs that are still allowed. A domain can be withdrawn, and TOLLHOUSE_URL can change."""
    if not (stored := stored_mounts()):
        return []
    rules = HostRules()
    served = []
    for mount in stored:
        if objection := rules.objection(mount):
            logger.warning("The base URL %s%s is not served. %s", mount.host, mount.path, objection)
        else:
            served.append(mount)
    return served


def api_hosts() -> dict[str, str]:
    """Return the seller's id for each host that has a base URL."""
    return {mount.host: mount.seller_id for mount in served_mounts()}


def _base_urls_by_version(seller: Seller, versions: Sequence[Version]) -> dict[int, list[str]]:
    if seller.is_operator:
        return {version.pk: list(version.base_urls) for version in versions}
    with seller_scope(seller.id):
        rows = list(BaseUrl.objects.filter(service__in={version.service.slug for version in versions}))
    rules = HostRules() if rows else None
    allowed = defaultdict(list)
    for row in rows:
        if rules and not rules.objection(Mount.at(row.url, seller.id, row.service, row.version)):
            allowed[row.service, row.version].append(row.url)
    return {version.pk: allowed[version.service.slug, version.slug] for version in versions}


def base_urls_of(seller: Seller, version: Version) -> list[str]:
    return _base_urls_by_version(seller, [version])[version.pk]


def public_url(seller: Seller, version: Version) -> str:
    """Return the address that a seller's customers are shown for a version."""
    return public_urls(seller, [version])[version.pk]


def public_urls(seller: Seller, versions: Sequence[Version]) -> dict[int, str]:
    """Return `public_url` by each version's id, in as many queries as one takes."""
    own = _base_urls_by_version(seller, versions)
    return {one.pk: next(iter(own[one.pk]), f"{seller.url}/gw/{one.service.slug}/{one.slug}") for one in versions}


class Mounts:
    """Base URLs by host, for the gateway to keep in memory."""

    def __init__(self, mounts: Iterable[Mount] = ()) -> None:
        self._by_host: dict[str, list[Mount]] = defaultdict(list)
        for mount in sorted(mounts, key=lambda mount: -len(mount.path)):
            self._by_host[mount.host].append(mount)

    def find(self, host_header: str, path: str) -> Mount | None:
        """Return the base URL with the longest path that a request is under."""
        if not self._by_host:
            return None
        for mount in self._by_host.get(host_header) or self._by_host.get(host_name(host_header)) or ():
            if path.startswith(mount.path) and path[len(mount.path) : len(mount.path) + 1] in ("", "/"):
                return mount
        return None
