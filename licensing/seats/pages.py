from django.http import HttpResponse
from django.shortcuts import get_object_or_404

from accounts.access import signed_in
from accounts.roles import Ability
from accounts.viewers import Visit
from licensing.models import LicenseKey
from licensing.seats import actions
from licensing.subscriptions.pages import page_for
from portal.kit.forms import form_page


@signed_in(Ability.DEVELOP)
def free_seat(request: Visit, seat_id: str) -> HttpResponse:
    seat = get_object_or_404(request.viewer.sees(LicenseKey.objects.all(), "subscription__account_id"), pk=seat_id)
    return form_page(
        request,
        act=lambda _: actions.free_seat(seat, by=request.viewer.actor),
        done="The seat is free.",
        title=f"Free the seat of {seat}?",
        lead="If that program is still running, its next call will be refused until it logs in again.",
        submit="Free seat",
        danger=True,
        back=page_for(seat.subscription),
    )
