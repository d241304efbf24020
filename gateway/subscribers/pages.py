from collections.abc import Callable
from functools import partial
from typing import Any

from django import forms
from django.core.exceptions import PermissionDenied
from django.db.models import Q
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, render
from django.urls import reverse
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from accounts.access import signed_in, staff
from accounts.models import NAME_LENGTH, Account
from accounts.roles import Ability
from accounts.viewers import Visit
from core.web.forms import Form, WordsField, form_page
from core.web.paging import page_of, search_text
from gateway.models import ClientId, Subscriber
from gateway.subscribers import actions
from gateway.subscribers.actions import SubscriberChanges
from licensing.keys.pages import hands_out_roles, roles_field
from licensing.models import Subscription
from licensing.subscriptions.pages import subscription_of


class SubscriberForm(Form):
    external_id = forms.CharField(
        label=gettext_lazy("Client ids"),
        widget=forms.Textarea({"rows": 2}),
        help_text=gettext_lazy("One on each line. Write a phone number with its +."),
    )
    user = forms.CharField(label=gettext_lazy("Name"), max_length=NAME_LENGTH, required=False)
    unit = forms.CharField(
        label=gettext_lazy("Unit"),
        max_length=NAME_LENGTH,
        required=False,
        help_text=gettext_lazy("Such as a department."),
    )
    enabled = forms.BooleanField(label=gettext_lazy("Enabled"), required=False, initial=True)

    def __init__(self, roles: list[str], is_in_directory: bool, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if is_in_directory:
            del self.fields["external_id"], self.fields["user"], self.fields["unit"]
        if roles:
            self.fields["roles"] = roles_field(roles)

    def clean(self) -> dict[str, Any]:
        data = self.cleaned_data
        if "external_id" in data:
            data["external_ids"] = list(filter(str.strip, data.pop("external_id").splitlines()))
        return data


class PatternsForm(Form):
    patterns = WordsField(required=False, help_text="Such as *@example.com or +442079460*.")


def _subscriber_of(request: Visit, subscriber_id: str) -> Subscriber:
    return get_object_or_404(
        request.viewer.sees(Subscriber.objects.all(), "subscription__account_id"), pk=subscriber_id
    )


def _managing_page(request: Visit, form: Callable[..., Form] = Form, **context: Any) -> HttpResponse:
    if not hands_out_roles(request):
        raise PermissionDenied
    return form_page(request, form, back=reverse("subscribers"), **context)


def _lead(request: Visit, subscription: Subscription) -> str:
    if request.viewer.is_staff:
        return _("Saving approves these client ids.")
    own = ", ".join(actions.patterns_of(subscription.account_id))
    if own:
        return _("Client ids other than %(own)s work once %(seller)s has approved them.") % {
            "own": own,
            "seller": request.seller,
        }
    return _("Client ids work once %(seller)s has approved them.") % {"seller": request.seller}


@signed_in()
def subscribers(request: Visit) -> HttpResponse:
    listed = request.viewer.sees(Subscriber.objects.all(), "subscription__account_id")
    if text := search_text(request):
        named = ClientId.objects.filter(external_id__icontains=text).values("subscriber_id")
        listed = listed.filter(
            Q(pk__in=named) | Q(user__icontains=text) | Q(unit__iexact=text) | Q(subscription_id=text)
        )
    if "unapproved" in request.GET:
        listed = listed.filter(pk__in=ClientId.objects.filter(is_approved=False).values("subscriber_id"))
    listed = listed.select_related("subscription__account", "subscription__plan").prefetch_related("client_ids")
    context = {"page": page_of(request, listed.order_by("-created_at")), "may_manage": hands_out_roles(request)}
    return render(request, "gateway/subscribers.html", context)


@signed_in(Ability.DEVELOP)
def new_subscriber(request: Visit, subscription_id: str) -> HttpResponse:
    subscription = subscription_of(request, subscription_id)
    viewer = request.viewer
    explanation = _("A subscriber is a person who calls without a key, through a gateway that identifies them.")
    return _managing_page(
        request,
        partial(SubscriberForm, subscription.plan.roles, False),
        act=lambda data: actions.create_subscriber(subscription, **data, as_staff=viewer.is_staff, by=viewer.actor),
        done=_("The subscriber is added."),
        title=_("Add a subscriber to %(plan)s") % {"plan": subscription.plan},
        lead=" ".join([explanation, _lead(request, subscription)]),
        submit=_("Add subscriber"),
    )


@signed_in(Ability.DEVELOP)
def edit_subscriber(request: Visit, subscriber_id: str) -> HttpResponse:
    subscriber = _subscriber_of(request, subscriber_id)
    viewer = request.viewer
    initial = {field: getattr(subscriber, field) for field in ("user", "unit", "roles", "enabled")}
    return _managing_page(
        request,
        partial(SubscriberForm, subscriber.subscription.plan.roles, bool(subscriber.directory_hash)),
        act=lambda data: actions.change_subscriber(
            subscriber, SubscriberChanges(**data), as_staff=viewer.is_staff, by=viewer.actor, now=request.now
        ),
        initial=initial | {"external_id": "\n".join(one.external_id for one in subscriber.client_ids.all())},
        done=_("Saved."),
        title=_("Edit %(subscriber)s") % {"subscriber": subscriber},
        lead="" if subscriber.directory_hash else _lead(request, subscriber.subscription),
        submit=_("Save"),
    )


@signed_in(Ability.DEVELOP)
def delete_subscriber(request: Visit, subscriber_id: str) -> HttpResponse:
    subscriber = _subscriber_of(request, subscriber_id)
    comes_back = _("They are in the directory, so their next call adds them again. To stop them, disable them.")
    return _managing_page(
        request,
        act=lambda _: actions.delete_subscriber(subscriber, by=request.viewer.actor, now=request.now),
        done=_("The subscriber is deleted."),
        title=_("Delete %(subscriber)s?") % {"subscriber": subscriber},
        lead=comes_back if subscriber.directory_hash else _("Their session ends, and their next call is refused."),
        submit=_("Delete"),
        danger=True,
    )


@staff(Ability.DEVELOP)
def edit_patterns(request: Visit, account_id: str) -> HttpResponse:
    account = get_object_or_404(Account, pk=account_id)
    return form_page(
        request,
        PatternsForm,
        act=lambda data: actions.set_patterns(account, data["patterns"], by=request.viewer.actor),
        initial={"patterns": actions.patterns_of(account.id)},
        done="Saved.",
        title=f"Client ids of {account}",
        lead="Its owners may add subscribers with ids like these by themselves. Any other id waits for your approval.",
        submit="Save",
        back=reverse("customer", args=[account.id]),
    )
