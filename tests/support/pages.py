"""People on pages, without a browser."""

import asyncio
import itertools
import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from html import unescape
from urllib.parse import urlsplit

from django.contrib.auth.hashers import make_password
from django.db import connections
from django.test import Client

from accounts.models import User
from accounts.tenancy import seller_scope

PASSWORD = "a long enough password"
_numbers = itertools.count(1)


@cache
def _password_hash():
    return make_password(PASSWORD)


class Visitor(Client):
    def __init__(self, host):
        super().__init__(headers={"Host": host})

    def request(self, **request):
        """Django's test client cannot run beside the event loop that Playwright keeps open."""
        if asyncio._get_running_loop() is None:
            return super().request(**request)
        with ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(super().request, **request).result()
            finally:
                thread.submit(connections.close_all)

    def follow(self, link, **fields):
        """Open a mailed link and send its form."""
        parts = urlsplit(link)
        return self.post(f"{parts.path}?{parts.query}", fields)

    def read(self, path):
        response = self.get(path)
        assert response.status_code == 200
        return text_of(response)

    def submit(self, path, **fields):
        response = self.post(path, fields)
        assert response.status_code == 302, text_of(response)
        return response.url

    def sign_in(self, email, password=PASSWORD):
        return self.post("/sign-in", {"email": email, "password": password})

    @property
    def is_signed_in(self):
        return self.get("/dashboard").status_code == 200


def member(shop, account=None, role="owner", email=None, name="Sample member"):
    """A signed-in member of the account or, with none, of the shop's staff."""
    visitor = Visitor(shop.host)
    with seller_scope(shop.seller.id):
        email = email or f"member{next(_numbers)}@example.com"
        visitor.user = User.objects.create(
            account_id=account, email=email, name=name, role=role, password=_password_hash()
        )
        visitor.force_login(visitor.user)
    return visitor


def text_of(response):
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", response.content.decode())).split())
