from django.http import HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from accounts.api import ManagementView
from accounts.models import Token
from core.api.base import Input
from core.api.reference import request_example, response_example
from core.refusals import Refusal
from portal.catalog import actions, document
from portal.catalog.warnings import collecting_warnings

YAML = "application/yaml"


class ApplyQuery(Input):
    dry_run = serializers.BooleanField(default=False, help_text="Say what would change, and change nothing.")


class ChangeSerializer(serializers.Serializer[object]):
    kind = serializers.CharField(help_text="`service`, `workflow`, `profiles` or `plan`.")
    slug = serializers.CharField(help_text="Its name in the catalog.")
    outcome = serializers.ChoiceField(["created", "updated", "unchanged"], help_text="What happened to it.")
    changed = serializers.ListField(
        child=serializers.CharField(),
        source="fields",
        allow_null=True,
        help_text="The paths of the fields that differ, or null if it is new.",
    )


class AppliedSerializer(serializers.Serializer[object]):
    dry_run = serializers.BooleanField(help_text="Whether this was a dry run, which changed nothing.")
    changes = ChangeSerializer(many=True, help_text="One entry for each thing that the catalog names.")
    warnings = serializers.ListField(
        child=serializers.CharField(), help_text="Values that may not mean what they seem to, such as `10.000`."
    )


class Catalog(ManagementView):
    has_dry_run = True

    @extend_schema(summary="Export the catalog", responses={(200, YAML): OpenApiTypes.OBJECT})
    def get(self, request: Request) -> HttpResponse:
        """Returns the catalog as YAML. It contains the upstreams' secrets, so it takes the `write` scope."""
        assert isinstance(request.auth, Token)
        if Token.Scope.WRITE not in request.auth.scopes:
            raise Refusal("permission_denied", "The catalog holds secrets, so reading it takes the 'write' scope.")
        return HttpResponse(actions.export_catalog(self.seller), content_type=f"{YAML}; charset=utf-8")

    @extend_schema(
        summary="Apply a catalog",
        request={YAML: OpenApiTypes.STR, "application/json": OpenApiTypes.OBJECT},
        parameters=[ApplyQuery],
        responses=AppliedSerializer,
        examples=[
            request_example({"plans": {"free": {"name": "Free", "services": ["quotes"], "quota": {"calls": 1000}}}}),
            response_example(
                {
                    "dry_run": False,
                    "changes": [{"kind": "plan", "slug": "free", "outcome": "created", "changed": None}],
                    "warnings": [],
                }
            ),
        ],
    )
    def post(self, request: Request) -> Response:
        """Creates or replaces what the catalog names, all or nothing. A reseller's has only plans."""
        query = ApplyQuery.read_query(request)
        with collecting_warnings() as warnings:
            root = document.parse(request.body)
            changes = actions.apply_catalog(self.seller, root, **query, by=self.actor, now=self.now)
        return Response(AppliedSerializer({**query, "changes": changes, "warnings": warnings}).data)
