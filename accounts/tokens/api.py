from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from accounts.api import IDEMPOTENCY_KEY, Readable
from accounts.models import NAME_LENGTH, Token
from accounts.tokens import actions
from portal.kit.api import Input, Moment
from portal.kit.refusals import Invalid


class TokenSerializer(serializers.ModelSerializer[Token]):
    scopes = serializers.ListField(child=serializers.ChoiceField(Token.Scope.choices))

    class Meta:
        model = Token
        fields = ["id", "name", "scopes", "expires_at", "last_used_at", "created_at"]


class CreatedTokenSerializer(TokenSerializer):
    secret = serializers.CharField(required=False, help_text="Shown this once.")

    class Meta(TokenSerializer.Meta):
        fields = [*TokenSerializer.Meta.fields, "secret"]


class NewToken(Input):
    name = serializers.CharField(max_length=NAME_LENGTH)
    scopes = serializers.ListField(child=serializers.ChoiceField(Token.Scope.choices), allow_empty=False)
    expires_at = Moment(required=False, allow_null=True)


class Tokens(Readable[Token]):
    """Management tokens."""

    queryset = Token.objects.all()
    serializer_class = TokenSerializer

    @extend_schema(request=NewToken, responses={201: CreatedTokenSerializer}, parameters=[IDEMPOTENCY_KEY])
    def create(self, request: Request) -> Response:
        return self.create_once(NewToken)

    def make(self, data: dict[str, Any]) -> dict[str, Any]:
        maker = self.request.auth
        assert isinstance(maker, Token)
        if not set(data["scopes"]) <= set(maker.scopes):
            raise Invalid(scopes="A token cannot give a scope that it does not have.")
        if maker.expires_at:
            data["expires_at"] = min(data.get("expires_at") or maker.expires_at, maker.expires_at)
        token, secret = actions.create_token(**data, by=self.actor, now=self.now)
        return {**TokenSerializer(token).data, "secret": secret}

    def destroy(self, request: Request, pk: str) -> Response:
        actions.revoke_token(self.get_object(), by=self.actor)
        return Response(status=204)
