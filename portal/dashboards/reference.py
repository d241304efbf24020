"""Pages and documents that describe the gateway to client programmers."""

from django.http import Http404, HttpResponse, JsonResponse
from django.shortcuts import render

from accounts.access import public
from accounts.viewers import Visit
from portal.dashboards.storefront import services_on_offer
from portal.kit.refusals import CODES

LINKSET = 'application/linkset+json; profile="https://www.rfc-editor.org/info/rfc9727"'


@public
def refusals(request: Visit, code: str = "") -> HttpResponse:
    """Where a problem's `type` leads."""
    if code and code not in CODES:
        raise Http404
    listed = [(name, *CODES[name]) for name in sorted(CODES, key=lambda name: CODES[name][0])]
    return render(request, "portal/refusals.html", {"code": code, "shown": CODES.get(code), "listed": listed})


@public
def api_catalog(request: Visit) -> HttpResponse:
    """RFC 9727."""
    base = request.seller.url
    items = [
        {"href": f"{base}/gw/{service.slug}/{version.slug}", "title": f"{service.name} {version.slug}"}
        for service in services_on_offer(request.seller, request.now)
        for version in service.versions.all()
        if not version.is_retired(request.now)
    ]
    anchor = base + request.path
    linkset = [
        {"anchor": anchor, "item": items},
        *({"anchor": item["href"], "service-doc": [{"href": f"{base}/"}]} for item in items),
    ]
    return JsonResponse({"linkset": linkset}, content_type=LINKSET, headers={"Link": f'<{anchor}>; rel="api-catalog"'})
