"""What pages call operations and callers, in place of their slugs and ids."""

from collections.abc import Collection

from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from billing.usage.totals import REPORTED
from gateway.models import Subscriber
from licensing.models import Key, Service

# What the access log and the totals hold where no service was called.
OTHER_OPERATIONS = {
    "login": gettext_lazy("Login"),
    "renewal": gettext_lazy("Renewal of a login"),
    "logout": gettext_lazy("Logout"),
    REPORTED: gettext_lazy("Reported by the service"),
    "": gettext_lazy("Unknown service"),
}
IDS_PER_QUERY = 5000


def operation_names(operations: Collection[str]) -> dict[str, str]:
    """Return a name such as "Stock quotes v1 · history" for each operation such as quotes/v1/history."""
    slugs = {operation.partition("/")[0] for operation in operations}
    services = dict(Service.objects.filter(slug__in=slugs).values_list("slug", "name"))

    def name(operation: str) -> str:
        slug, *rest = operation.split("/", 2)
        if not rest:
            return str(OTHER_OPERATIONS.get(operation, operation))
        return f"{services.get(slug, slug)} {' · '.join(rest)}"

    return {operation: name(operation) for operation in operations}


def caller_names(account_id: str, ids: Collection[str]) -> dict[str, str]:
    """Return the name of each of an account's keys and subscribers. Any other id counts as deleted."""
    wanted = list(ids)
    names = {one: _("Deleted") if one else _("No key") for one in wanted}
    for start in range(0, len(wanted), IDS_PER_QUERY):
        own = {"subscription__account_id": account_id, "pk__in": wanted[start : start + IDS_PER_QUERY]}
        names |= {key.id: str(key) for key in Key.objects.filter(**own)}
        names |= {one.id: str(one) for one in Subscriber.objects.filter(**own).prefetch_related("client_ids")}
    return names
