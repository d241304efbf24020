"""The obvious gateway in Django: a DRF view makes the Lua peer's one Redis trip, and forwards with requests."""

import os

import redis
import requests
from django.conf import settings

settings.configure(
    ROOT_URLCONF=__name__,
    ALLOWED_HOSTS=["*"],
    SECRET_KEY="for a benchmark",
    REST_FRAMEWORK={"DEFAULT_AUTHENTICATION_CLASSES": [], "UNAUTHENTICATED_USER": None},
)

from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path
from rest_framework.views import APIView

store, session = redis.Redis(port=int(os.environ["REDIS_PORT"])), requests.Session()
session.trust_env = False


class Forward(APIView):
    def get(self, request, rest):
        if not store.evalsha(os.environ["SCRIPT"], 0, request.headers.get("X-API-Key", "")):
            return HttpResponse(status=401)
        answer = session.get(f"{os.environ['UPSTREAM']}/{rest}")
        return HttpResponse(answer.content, status=answer.status_code, content_type=answer.headers["Content-Type"])


urlpatterns = [path("<path:rest>", Forward.as_view())]
application = get_wsgi_application()
