"""Base views of the management API, where the token picks the seller."""

import json
from contextlib import ExitStack
from datetime import datetime, timedelta
from typing import Any, TypeVar

from django.db import transaction
from django.db.models import Model
from django.http import HttpRequest, HttpResponseBase
from django.utils import timezone
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.utils import OpenApiParameter
from rest_framework import mixins, viewsets
from rest_framework.authentication import BaseAuthentication
from rest_framework.fields import BooleanField
from rest_framework.permissions import SAFE_METHODS, BasePermission
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from accounts import support
from accounts.models import IdempotentAnswer, Seller, Token
from accounts.tenancy import across_sellers, seller_scope
from accounts.viewers import Actor
from core.api.base import Input
from core.refusals import Invalid, Refusal
from core.security.secrets import hash_secret

Row = TypeVar("Row", bound=Model)

LAST_USE_PRECISION = timedelta(minutes=1)
IDEMPOTENCY_KEY = OpenApiParameter(
    "Idempotency-Key",
    location=OpenApiParameter.HEADER,
    description="For a day, a repeat with the same key gets the first response, without its secret.",
)


def authenticate_token(secret: str, *, now: datetime) -> Token:
    """Return the live token with this secret, and note that it was used."""
    with across_sellers("the token is what picks the seller"):
        matching = Token.objects.filter(secret_hash=hash_secret(secret))
        token = matching.select_related("seller").first()
        if token is None or (token.expires_at and token.expires_at <= now):
            raise Refusal("credentials_invalid", "This management token is unknown, revoked or expired.")
        if token.last_used_at is None or now - token.last_used_at > LAST_USE_PRECISION:
            matching.update(last_used_at=now)
    return token


class TokenAuthentication(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[None, Token]:
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not secret.strip():
            raise Refusal("credentials_missing", "Send a management token as 'Authorization: Bearer TOKEN'.")
        return None, authenticate_token(secret.strip(), now=timezone.now())


class TokenScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = TokenAuthentication
    name = "managementToken"

    def get_security_definition(self, auto_schema: Any) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}


class TokenHasScope(BasePermission):
    def has_permission(self, request: Request, view: APIView) -> bool:
        by_method = Token.Scope.READ if request.method in SAFE_METHODS else Token.Scope.WRITE
        needed = getattr(view, "scope", None) or by_method
        self.message = f"This token lacks the '{needed}' scope."
        return isinstance(request.auth, Token) and needed in request.auth.scopes


class ManagementView(APIView):
    authentication_classes = [TokenAuthentication]
    permission_classes = [TokenHasScope]

    # For a view whose method says nothing about the scope that it takes.
    scope: str | None = None
    # Whether the view reads `?dry_run`.
    has_dry_run = False

    seller: Seller
    actor: Actor
    now: datetime
    # Whether a parent seller is looking, on support access.
    is_support = False

    def dispatch(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponseBase:
        with ExitStack() as self._scope:
            return super().dispatch(request, *args, **kwargs)

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        """Authenticate the request, and enter the token's seller's scope, or a reseller's on support access."""
        super().initial(request, *args, **kwargs)
        token = request.auth
        assert isinstance(token, Token)
        self.now = timezone.now()
        self.seller = token.seller
        self.actor = Actor("token", token.name, token.id)
        reseller_id = request.headers.get("Tollhouse-Support")
        self.is_support = reseller_id is not None
        if reseller_id is not None:
            # A view may have let the token in for another scope, which gives no right to a reseller's data.
            if Token.Scope.READ not in token.scopes:
                raise Refusal("permission_denied", "Support access takes the 'read' scope.")
            self.actor = support.actor_for(self.actor, self.seller)
            self.seller = support.reseller_open_to(self.seller, reseller_id, self.now)
        self._scope.enter_context(seller_scope(self.seller.id))
        if self.is_support:
            support.check_route_is_open(request)
            support.record_use(self.seller, request, by=self.actor)
        # Ignoring it would do for real what the caller meant only to try.
        is_dry_run = request.query_params.get("dry_run", "false").lower() not in BooleanField.FALSE_VALUES
        if is_dry_run and request.method not in SAFE_METHODS and not self.has_dry_run:
            raise Invalid(dry_run="This route takes no dry_run in its URL. A mailing takes it in the body.")

    def require_operator(self) -> None:
        if not self.seller.is_operator:
            raise Refusal("permission_denied", "Only the operator may do this.")


class Resource(viewsets.GenericViewSet[Row], ManagementView):
    lookup_value_regex = r"[\w-]+"

    def show(self, row: Row) -> Response:
        return Response(self.get_serializer(row).data)

    def create_once(self, body: type[Input] | None) -> Response:
        """Validate the request as `body`, if any, and hand it to `make`, at most once for each Idempotency-Key."""
        data = body.read(self.request) if body else dict(self.request.data)
        key = self.request.headers.get("Idempotency-Key")
        if not key:
            return Response(self.make(data), status=201)
        request_hash = hash_secret(json.dumps([self.request.path, self.request.data], sort_keys=True, default=str))
        with transaction.atomic():
            # A racing repeat waits here on the unique constraint, then finds the stored response.
            stored, is_first = IdempotentAnswer.objects.get_or_create(
                key_hash=hash_secret(key), defaults={"request_hash": request_hash}
            )
            if stored.request_hash != request_hash:
                raise Refusal("conflict", "This Idempotency-Key was used for a different request. Use a new one.")
            if not is_first:
                return Response(stored.body, status=201, headers={"Idempotent-Replayed": "true"})
            made = self.make(data)
            stored.body = {field: value for field, value in made.items() if field != "secret"}
            stored.save(update_fields=["body"])
        return Response(made, status=201)

    def make(self, data: dict[str, Any]) -> dict[str, Any]:
        """Create the resource from validated data, and return the response's body."""
        raise NotImplementedError


class Readable(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource[Row]):
    """A resource that can be listed and retrieved."""
