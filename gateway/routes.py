"""The catalog, compiled for the path of a call."""

import logging
import os
from dataclasses import dataclass

from yarl import URL

from gateway.paths import Matcher, check_no_dot_segments
from licensing.models import Access, Installation, Operation, Service, Version
from licensing.rates import Rate
from licensing.services.actions import upstream_headers, whole_services
from licensing.services.patterns import Pattern
from portal.kit.encryption import Undecryptable
from portal.kit.quantities import to_millionths
from portal.kit.refusals import Refusal

logger = logging.getLogger(__name__)

OPEN_RATE = Rate(1000, "minute")


@dataclass(frozen=True, eq=False, slots=True)
class Route:
    """What a call to one operation takes and costs."""

    # service/version/operation, or service/version where no operations are listed.
    name: str
    service: str
    is_open: bool
    rate: Rate | None
    # Operations that have no rate of their own share their service's.
    rate_name: str
    units: dict[str, int]


@dataclass(frozen=True, eq=False, slots=True)
class Upstream:
    """One version of a service."""

    prefix: str
    url: URL
    base_path: str
    is_external: bool
    timeout: float
    max_body: int | None
    cors: frozenset[str]
    # None if a value cannot be had. Calling without it could be worse than not calling.
    headers: dict[str, str] | None
    operations: Matcher[Route] | Route

    def route(self, method: str, path: str) -> Route:
        check_no_dot_segments(path)
        return self.operations if isinstance(self.operations, Route) else self.operations.find(method, path or "/")


@dataclass(frozen=True, eq=False, slots=True)
class Routes:
    revision: int
    sealing_key: str
    upstreams: dict[tuple[str, str], Upstream]

    def upstream(self, service: str, version: str) -> Upstream:
        if (found := self.upstreams.get((service, version))) is None:
            raise Refusal("service_unknown")
        return found


def compile_routes(installation: Installation) -> Routes:
    upstreams = {
        (service.slug, version.slug): _upstream(service, version)
        for service in whole_services()
        for version in service.versions.all()
    }
    return Routes(installation.catalog_revision, installation.sealing_key, upstreams)


def _upstream(service: Service, version: Version) -> Upstream:
    url = URL(version.upstream)
    listed = [(Pattern.parse(op.match), _route(service, version, op)) for op in version.operations.all()]
    return Upstream(
        prefix=f"/gw/{service.slug}/{version.slug}",
        url=url.origin(),
        base_path=url.raw_path.rstrip("/"),
        is_external=service.external,
        timeout=version.timeout.total_seconds(),
        max_body=version.max_body,
        cors=frozenset(version.cors),
        headers=_resolved_headers(service, version),
        operations=Matcher(listed) if version.lists_operations else _route(service, version, Operation()),
    )


def _route(service: Service, version: Version, operation: Operation) -> Route:
    name = f"{service.slug}/{version.slug}/{operation.slug}".rstrip("/")
    is_open = (operation.access or service.access) == Access.OPEN
    return Route(
        name=name,
        service=service.slug,
        is_open=is_open,
        rate=Rate.parse(operation.rate or service.rate) or (OPEN_RATE if is_open else None),
        rate_name=name if operation.rate else service.slug,
        units={meter: to_millionths(units) for meter, units in ({"calls": 1} | operation.units).items()},
    )


def _resolved_headers(service: Service, version: Version) -> dict[str, str] | None:
    try:
        values = {
            name: os.environ[value["env"]].strip() if isinstance(value, dict) else value
            for name, value in upstream_headers(version).items()
        }
    except KeyError as error:
        problem = f"the variable {error} is not set"
    except Undecryptable:
        problem = "they were stored under another SECRET_KEY; apply the catalog again"
    else:
        if all(value.isprintable() for value in values.values()):
            # Headers travel as bytes, which the proxy holds as Latin-1 text.
            return {name: value.encode().decode("latin-1") for name, value in values.items()}
        problem = "a value holds a control character"
    logger.error(
        "%s/%s refuses calls, because its upstream_headers cannot be read: %s.", service.slug, version.slug, problem
    )
    return None
