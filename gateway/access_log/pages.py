from django.http import HttpResponse
from django.shortcuts import render

from accounts.access import signed_in
from accounts.models import Account
from accounts.viewers import Visit
from gateway.access_log.search import bursts, matching
from gateway.models import AccessEntry
from licensing.models import Key
from portal.kit.paging import page_of, search_text


@signed_in()
def access_log(request: Visit) -> HttpResponse:
    entries = request.viewer.sees(AccessEntry.objects.order_by("-at"))
    if text := search_text(request):
        entries = matching(entries, text)
    page = page_of(request, entries)
    keys = Key.objects.in_bulk({entry.key_id for entry in page.rows})
    accounts = Account.objects.in_bulk({entry.account_id for entry in page.rows})
    context = {
        "page": page,
        "rows": [(entry, keys.get(entry.key_id), accounts.get(entry.account_id)) for entry in page.rows],
        "bursts": bursts(request.now) if request.viewer.is_staff else [],
    }
    return render(request, "gateway/access_log.html", context)
