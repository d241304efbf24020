from django.urls import path
from rest_framework.routers import SimpleRouter

from gateway.access_log import api as access_log_api
from gateway.access_log import pages as access_log
from gateway.clients import api as clients
from gateway.clients import oauth

router = SimpleRouter(trailing_slash=False)
router.register("api/v1/access-log", access_log_api.AccessLog, "api-access-log")

urlpatterns = [
    path("access-log", access_log.access_log, name="access-log"),
    path("api/v1/login", clients.Login.as_view(), name="api-login"),
    path("api/v1/logout", clients.Logout.as_view(), name="api-logout"),
    path("api/v1/me", clients.Me.as_view(), name="api-me"),
    path("oauth/token", oauth.AccessToken.as_view(), name="oauth-token"),
    path("oauth/revoke", oauth.Revocation.as_view(), name="oauth-revoke"),
    *router.urls,
]
