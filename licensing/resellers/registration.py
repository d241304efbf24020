"""The pages for registering, which are closed while a reseller cannot serve. Accounts know nothing of resale."""

from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import Resolver404, resolve, reverse
from django.utils.translation import gettext as _

from accounts.access import public
from accounts.models import Signup
from accounts.providers import newcomer_pages as newcomers
from accounts.users import pages as users
from accounts.viewers import Visit
from licensing.chain import check_can_serve
from licensing.models import Plan


@public
def start_plan(request: Visit, slug: str) -> HttpResponse:
    """Lead from the pricing page to a plan. A stranger is most likely new, and so registers on the way."""
    page = reverse("take-plan", args=[get_object_or_404(Plan, slug=slug, public=True).slug])
    if hasattr(request, "viewer") or request.seller.signup == Signup.INVITATION:
        return redirect(page)
    return redirect(reverse("register", query={"next": page}))


def plan_taken_at(page: str) -> Plan | None:
    """Return the public plan that is taken at this path, if there is one."""
    try:
        wanted = resolve(page)
    except Resolver404:
        return None
    is_plan = wanted.url_name == "take-plan"
    return Plan.objects.filter(slug=wanted.kwargs["slug"], public=True).first() if is_plan else None


@public
def register(request: Visit) -> HttpResponse:
    check_can_serve(request.seller, request.now)
    if (plan := plan_taken_at(users.wanted_page(request))) is None:
        return users.register(request)
    if request.seller.signup == Signup.APPROVAL:
        lead = _("You can take the plan %(plan)s once we have approved your account.")
    else:
        lead = _("Next you will start the plan %(plan)s and get your API key.")
    return users.register(request, lead % {"plan": plan})


@public
def register_with_provider(request: Visit) -> HttpResponse:
    check_can_serve(request.seller, request.now)
    return newcomers.register(request)


@public
def confirm(request: Visit) -> HttpResponse:
    check_can_serve(request.seller, request.now)
    return newcomers.confirm(request)
