from typing import Any

import django_filters
from django.db import transaction
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from accounts.api import IDEMPOTENCY_KEY, Readable
from accounts.models import Account
from licensing.models import Plan, Subscription
from licensing.standing import Standing
from licensing.subscriptions import actions
from portal.kit.api import Input, Moment, Quantity, Reference


class SubscriptionSerializer(serializers.ModelSerializer[Subscription]):
    plan = serializers.CharField(source="plan.slug")
    standing = serializers.SerializerMethodField()
    expires_at = serializers.DateTimeField(source="dates.expires_at", allow_null=True)
    converts = serializers.SerializerMethodField(help_text="Whether a trial goes on, or went on, after its end.")
    cancel_at_period_end = serializers.SerializerMethodField()
    caps = serializers.DictField(child=Quantity())

    class Meta:
        model = Subscription
        fields = [
            *("id", "account", "plan", "standing", "starts_at", "expires_at", "ends_at", "trial_ends_at"),
            *("converts", "cancel_at_period_end", "cancels_at", "caps", "created_at"),
        ]

    @extend_schema_field(serializers.ChoiceField(Standing.choices))
    def get_standing(self, subscription: Subscription) -> str:
        return subscription.dates.standing(timezone.now())

    def get_converts(self, subscription: Subscription) -> bool:
        return bool(subscription.trial_ends_at and subscription.anchor)

    def get_cancel_at_period_end(self, subscription: Subscription) -> bool:
        return subscription.cancels_at is not None


class NewSubscription(Input):
    account = Reference(Account)
    plan = Reference(Plan, by="slug")
    starts_at = Moment(required=False, allow_null=True)
    ends_at = Moment(required=False, allow_null=True)
    trial = serializers.BooleanField(
        required=False, help_text="By default, true if the plan has a trial and the account has had none."
    )
    trial_ends_at = Moment(required=False, allow_null=True)


class SubscriptionChange(Input):
    plan = Reference(Plan, by="slug", required=False)
    ends_at = Moment(required=False, allow_null=True)
    trial_ends_at = Moment(required=False)
    converts = serializers.BooleanField(required=False)
    cancel_at_period_end = serializers.BooleanField(required=False)
    caps = serializers.DictField(child=Quantity(), required=False, help_text="Replaces all caps.")


class SubscriptionFilter(django_filters.FilterSet):
    account = django_filters.CharFilter("account_id")
    plan = django_filters.CharFilter("plan__slug")


class Subscriptions(Readable[Subscription]):
    """Accounts on plans. A subscription is never deleted: cancel it, or give it an end."""

    queryset = Subscription.objects.select_related("plan")
    serializer_class = SubscriptionSerializer
    filterset_class = SubscriptionFilter

    @extend_schema(request=NewSubscription, parameters=[IDEMPOTENCY_KEY])
    def create(self, request: Request) -> Response:
        return self.create_once(NewSubscription)

    def make(self, data: dict[str, Any]) -> dict[str, Any]:
        return SubscriptionSerializer(actions.subscribe(**data, by=self.actor, now=self.now)).data

    @extend_schema(request=SubscriptionChange)
    @transaction.atomic
    def partial_update(self, request: Request, pk: str) -> Response:
        subscription, data = self.get_object(), SubscriptionChange.read(request)
        changes: dict[str, Any] = {
            "plan": actions.change_plan,
            "ends_at": actions.set_end,
            "trial_ends_at": actions.set_trial_end,
            "converts": actions.set_converts,
            "cancel_at_period_end": actions.set_cancelled,
            "caps": actions.set_caps,
        }
        for field, change in changes.items():
            if field in data:
                change(subscription, data[field], by=self.actor, now=self.now)
        return self.show(subscription)
