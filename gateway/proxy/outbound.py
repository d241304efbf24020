"""The request as the upstream gets it."""

import re

from yarl import URL

from gateway.admission import Verdict
from gateway.routes import Route, Upstream
from portal.kit.asgi import Headers, Request

HOP_BY_HOP = frozenset(
    {"connection", "keep-alive", "proxy-authenticate", "proxy-authorization", "proxy-connection", "te", "trailer"}
    | {"transfer-encoding", "upgrade", "http2-settings"}
)
CREDENTIALS = frozenset({"authorization", "x-api-key", "client-cert", "client-cert-chain"})
# An upstream may believe any of these about where a call came from.
ADDRESSES = frozenset(
    {"forwarded", "x-real-ip", "x-client-ip", "true-client-ip", "cf-connecting-ip", "x-original-forwarded-for"}
)
# CGI servers turn "Proxy" into the variable HTTP_PROXY.
NEVER_PASSED = HOP_BY_HOP | CREDENTIALS | ADDRESSES | {"host", "expect", "proxy"}
OVERRIDES = frozenset(
    {"x-http-method-override", "x-http-method", "x-method-override", "x-original-url", "x-rewrite-url"}
)
OURS = ("tollhouse-", "x-forwarded-")
PORTAL_COOKIE = re.compile(r"\s*=?\s*(__host-|__secure-)?tollhouse_", re.IGNORECASE)
NOT_ALPHANUMERIC = re.compile(r"[^a-z0-9]")


def named_in_connection(value: str) -> set[str]:
    """Framing is ours to keep, whatever Connection says."""
    return {name.strip().lower() for name in value.split(",")} - {"content-length"}


def _as_servers_read_it(name: str) -> str:
    """Many servers read '_' or '.' in a header's name as '-'."""
    return name if name.replace("-", "").isalnum() else NOT_ALPHANUMERIC.sub("-", name)


def target(upstream: Upstream, path: str, query: bytes) -> URL:
    """Built from its parts, so that nothing is quoted or tidied."""
    return URL.build(
        scheme=upstream.url.scheme,
        authority=upstream.url.raw_authority,
        path=upstream.base_path + path or "/",
        query_string=query.decode("latin-1"),
        encoded=True,
    )


def headers_for(request: Request, verdict: Verdict, upstream: Upstream) -> Headers:
    configured = upstream.headers or {}
    dropped = NEVER_PASSED if isinstance(upstream.operations, Route) else NEVER_PASSED | OVERRIDES
    if configured or request.header("connection") not in ("", "keep-alive", "close"):
        also = named_in_connection(request.header("connection")) | {name.lower() for name in configured}
        dropped |= set(map(_as_servers_read_it, also))
    headers = []
    for name, value in request.headers:
        read_as = _as_servers_read_it(name)
        if read_as in dropped or read_as.startswith(OURS) or (read_as == "content-length" and name != read_as):
            continue
        if name == "cookie" and "tollhouse_" in value.lower():
            value = ";".join(cookie for cookie in value.split(";") if not PORTAL_COOKIE.match(cookie)).strip()
            if not value:
                continue
        # uvicorn lowers names, and some servers know them only in their usual spelling.
        headers.append((name.title(), value))
    if not upstream.is_external:
        headers += identity_headers(verdict).items()
        headers += _forwarding_headers(request, verdict, upstream)
    return headers + list(configured.items())


def identity_headers(verdict: Verdict) -> dict[str, str]:
    """Opaque ids only. An open call names no caller, because nobody checked that caller's standing."""
    headers = {"Tollhouse-Request-Id": verdict.call.id, "Tollhouse-Seller": verdict.seller_id}
    if (caller := verdict.caller) and not (verdict.route and verdict.route.is_open):
        headers["Tollhouse-Account"] = caller.chain[0].account_id
        headers["Tollhouse-Subscription"] = caller.chain[0].subscription_id
        headers["Tollhouse-Plan"] = caller.chain[-1].plan
        headers["Tollhouse-Client"] = caller.key_id
        if caller.roles:
            headers["Tollhouse-Roles"] = ",".join(caller.roles)
    return headers


def _forwarding_headers(request: Request, verdict: Verdict, upstream: Upstream) -> Headers:
    headers = [("X-Forwarded-Proto", request.scheme), ("X-Forwarded-Prefix", upstream.prefix)]
    if host := request.header("host"):
        headers.append(("X-Forwarded-Host", host))
    # The upstream is the operator's, which must not learn where a reseller's customers are.
    if request.address and verdict.public and verdict.seller_id == verdict.public.operator_id:
        headers.append(("X-Forwarded-For", str(request.address)))
    return headers
