from django.urls import path

from billing.usage.api import SubscriptionUsage

urlpatterns = [
    path("api/v1/subscriptions/<slug:subscription_id>/usage", SubscriptionUsage.as_view(), name="api-usage"),
]
