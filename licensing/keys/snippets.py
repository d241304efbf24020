"""The lines that a customer pastes into a terminal."""

import shlex

from licensing.models import Access, Service, Subscription, Version
from licensing.services.actions import whole_services
from licensing.services.patterns import Pattern

PLACEHOLDER = "YOUR_SECRET"


def example_call(service: Service, version: Version) -> tuple[str, str]:
    """The version's own example, or else the licensed operation that needs least filling in."""
    if version.example:
        return "GET", version.example
    licensed = [op.match for op in version.operations.all() if (op.access or service.access) == Access.LICENSED]
    match = min(licensed, key=lambda text: (Pattern.parse(text).method != "GET", text.count("{")), default="GET /")
    method, path = match.split(" ", 1)
    return "GET" if method == "ANY" else method, path.replace("{", "").replace("*}", "").replace("}", "")


def curl_line(subscription: Subscription, secret: str = PLACEHOLDER, key_id: str = "KEY_ID") -> str:
    base = subscription.seller.url
    services = {service.slug: service for service in whole_services().filter(slug__in=subscription.plan.services)}
    service = next((services[slug] for slug in subscription.plan.services if slug in services), None)
    if service is None:
        return f"curl -H 'Authorization: Bearer {secret}' {base}/api/v1/me"
    version = min(reversed(service.versions.all()), key=lambda one: bool(one.deprecated or one.sunset))
    method, path = example_call(service, version)
    target = ("" if method == "GET" else f"-X {method} ") + shlex.quote(
        f"{base}/gw/{service.slug}/{version.slug}{path}"
    )
    if subscription.needs_login:
        login = f"curl -X POST -u {key_id}:{secret} {base}/api/v1/login"
        return f"{login}\ncurl -H 'Authorization: Bearer LICENSE_KEY' {target}"
    return f"curl -H 'Authorization: Bearer {secret}' {target}"
