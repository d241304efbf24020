import django_filters
from django.db.models import QuerySet
from django.utils import timezone
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from accounts.api import Readable
from licensing.models import LicenseKey
from licensing.seats import actions


class SeatSerializer(serializers.ModelSerializer[LicenseKey]):
    class Meta:
        model = LicenseKey
        fields = ["id", "subscription", "key", "name", "address", "expires_at", "created_at"]


class SeatFilter(django_filters.FilterSet):
    subscription = django_filters.CharFilter("subscription_id")
    key = django_filters.CharFilter("key_id")


class Seats(Readable[LicenseKey]):
    """The live license keys."""

    serializer_class = SeatSerializer
    filterset_class = SeatFilter

    def get_queryset(self) -> QuerySet[LicenseKey]:
        return actions.live_license_keys(timezone.now())

    def destroy(self, request: Request, pk: str) -> Response:
        """Frees the seat: its license key is refused from the next call on."""
        actions.free_seat(self.get_object(), by=self.actor)
        return Response(status=204)
