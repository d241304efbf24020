from collections.abc import Callable

from django.http import HttpRequest, HttpResponseBase
from django.utils.cache import add_never_cache_headers

from portal.kit.ids import new_request_id
from portal.kit.logs import current_request_id

Handler = Callable[[HttpRequest], HttpResponseBase]


def request_id_of(request: HttpRequest) -> str:
    request_id: str = request.META.setdefault("tollhouse.request_id", current_request_id.get() or new_request_id())
    return request_id


def protective_headers(get_response: Handler) -> Handler:
    def middleware(request: HttpRequest) -> HttpResponseBase:
        response = get_response(request)
        response["Tollhouse-Request-Id"] = request_id_of(request)
        # Proxied answers are 'self' as well; accounts.middleware narrows scripts to the static folder for pages.
        response.setdefault("Content-Security-Policy", content_security_policy("'none'"))
        response["X-Frame-Options"] = "DENY"
        if "Cache-Control" not in response:
            add_never_cache_headers(response)
        return response

    return middleware


def content_security_policy(scripts: str) -> str:
    return (
        f"default-src 'none'; script-src {scripts}; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    )
