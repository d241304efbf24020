"""A stand-in for an OpenID Connect provider. It asks for no password, so it never vouches for staff."""

import base64
import hashlib
import secrets
import time
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

from aiohttp import web

from portal.demo.stand_ins import CLIENT_ID, PEOPLE, SIGN_IN_PATH
from portal.demo.stand_ins.page import choice_page, chosen

if TYPE_CHECKING:
    from joserfc.jwk import ECKey

LABELS = {email: f"{name} ({email})" for email, name in PEOPLE.items()}
NOTICE = "This page is the demo's stand-in for Google, GitHub, Microsoft or your own single sign-on."
TOKEN_SECONDS = 300


def _issuer(request: web.Request) -> str:
    return f"{request.url.origin()}{SIGN_IN_PATH}"


def _challenge_of(verifier: str) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=").decode()


class SampleSignIn:
    """The stand-in's routes. It sends people back to the storefront at `storefront_url`, and nowhere else."""

    def __init__(self, storefront_url: str) -> None:
        self._callback = f"{storefront_url}/sign-in/callback"
        # By authorization code: who was chosen, and what the storefront had asked.
        self._waiting: dict[str, tuple[str, Mapping[str, str]]] = {}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get(f"{SIGN_IN_PATH}/.well-known/openid-configuration", self._describe),
            web.get(f"{SIGN_IN_PATH}/keys", self._list_keys),
            web.get(f"{SIGN_IN_PATH}/authorize", self._show_people),
            web.post(f"{SIGN_IN_PATH}/authorize", self._issue_code),
            web.post(f"{SIGN_IN_PATH}/token", self._redeem_code),
        ]

    @cached_property
    def _key(self) -> "ECKey":
        from joserfc.jwk import ECKey  # noqa: PLC0415 - It would slow the demo's start.

        return ECKey.generate_key("P-256", auto_kid=True)

    def _back(self, request: web.Request, **outcome: str) -> str:
        return f"{self._callback}?{urlencode({'state': request.query.get('state', ''), **outcome})}"

    async def _describe(self, request: web.Request) -> web.Response:
        issuer = _issuer(request)
        endpoints = {"authorization_endpoint": "authorize", "token_endpoint": "token", "jwks_uri": "keys"}
        return web.json_response({"issuer": issuer} | {name: f"{issuer}/{path}" for name, path in endpoints.items()})

    async def _list_keys(self, request: web.Request) -> web.Response:
        return web.json_response({"keys": [self._key.as_dict(private=False)]})

    async def _show_people(self, request: web.Request) -> web.Response:
        back = self._back(request, error="access_denied")
        return choice_page(title="Sign in with Sample ID", notice=NOTICE, labels=LABELS, back=back)

    async def _issue_code(self, request: web.Request) -> web.Response:
        code = secrets.token_urlsafe()
        self._waiting[code] = (await chosen(request, LABELS), request.query)
        raise web.HTTPSeeOther(self._back(request, code=code))

    async def _redeem_code(self, request: web.Request) -> web.Response:
        from joserfc import jwt  # noqa: PLC0415 - It would slow the demo's start.

        sent = await request.post()
        email, asked = self._waiting.pop(str(sent.get("code")), ("", {}))
        if asked.get("code_challenge") != _challenge_of(str(sent.get("code_verifier"))):
            return web.json_response({"error": "invalid_grant"}, status=400)
        now = int(time.time())
        claims: dict[str, Any] = {"iss": _issuer(request), "aud": CLIENT_ID, "iat": now, "exp": now + TOKEN_SECONDS}
        claims |= {"nonce": asked.get("nonce"), "sub": email, "name": PEOPLE[email]}
        claims |= {"email": email, "email_verified": True}
        id_token = jwt.encode({"alg": "ES256", "kid": self._key.kid}, claims, self._key)
        return web.json_response({"access_token": secrets.token_hex(), "token_type": "Bearer", "id_token": id_token})
