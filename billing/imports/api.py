from django.http import HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_view
from rest_framework import mixins, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from accounts.api import ManagementView, Resource
from billing.imports import actions, dates, exporting
from billing.imports.encodings import CODE_PAGES
from billing.imports.planning import ImportOptions
from billing.imports.summary import summarise
from billing.models import Import
from core.api.base import Input
from core.api.reference import help_texts
from core.refusals import Invalid

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class ImportQuery(Input):
    dry_run = serializers.BooleanField(default=False, help_text="Only check the file, and say what it would add.")
    invite = serializers.BooleanField(default=False, help_text="Mail each new account an invitation to sign in.")
    date_order = serializers.ChoiceField(dates.ORDERS, required=False, help_text="The order in dates such as 01/02/30.")
    encoding = serializers.ChoiceField(list(CODE_PAGES), required=False, help_text="For a file that is not Unicode.")
    column = serializers.ListField(
        child=serializers.CharField(),
        default=list,
        help_text="`THEIRS:OURS` reads a column of the file as one of ours, and `THEIRS:` leaves it out. Repeatable.",
    )
    plan = serializers.ListField(
        child=serializers.CharField(),
        default=list,
        help_text="`THEIRS:SLUG` maps a plan that the file names to ours, and `:SLUG` rows without one. Repeatable.",
    )


def _mapping(parameter: str, pairs: list[str]) -> dict[str, str]:
    if not all(":" in pair for pair in pairs):
        raise Invalid({parameter: ["Write their name, a colon and ours, as in Gold:pro or Tier:plan."]})
    return {theirs.strip(): ours.strip() for theirs, _, ours in (pair.rpartition(":") for pair in pairs)}


class PreviewSerializer(serializers.Serializer[object]):
    summary = serializers.DictField(help_text="What the file would add, and its first rows.")


class ImportSerializer(serializers.ModelSerializer[Import]):
    summary = serializers.DictField(help_text="What the file adds, and its first rows.")
    rows_done = serializers.SerializerMethodField(help_text="How many subscriptions have been written.")
    mistakes = serializers.DictField(source="errors", help_text="If it failed because something changed meanwhile.")

    class Meta:
        model = Import
        fields = ["id", "state", "rows_done", "summary", "mistakes", "created_at"]
        extra_kwargs = help_texts(state="How far the import has come.")

    def get_rows_done(self, upload: Import) -> int:
        return actions.rows_done(upload)


@extend_schema_view(retrieve=extend_schema(summary="Get an import"))
class Imports(mixins.RetrieveModelMixin, Resource[Import]):
    """Customers, subscriptions and keys from a CSV file, a workbook or another system's export."""

    queryset = Import.objects.defer("content")
    serializer_class = ImportSerializer
    has_dry_run = True

    @extend_schema(
        request=dict.fromkeys(["text/csv", XLSX], OpenApiTypes.BINARY),
        parameters=[ImportQuery],
        responses={200: PreviewSerializer, 201: ImportSerializer},
        summary="Import customers",
    )
    def create(self, request: Request) -> Response:
        """A small file is `done` in the answer. A large one is `queued`; read it again for its progress."""
        query = ImportQuery.read_query(request)
        is_dry_run = query.pop("dry_run")
        columns = _mapping("column", query.pop("column"))
        plans = _mapping("plan", query.pop("plan"))
        options = ImportOptions(**query, columns=columns, plans=plans)
        if is_dry_run:
            planned = actions.preview(self.seller, request.body, options, self.now)
            planned.raise_errors()
            return Response({"summary": summarise(planned, self.now)})
        upload = actions.receive(self.seller, request.body, options, now=self.now)
        actions.confirm(upload, by=self.actor, now=self.now)
        return Response(ImportSerializer(upload).data, status=201)


class ExportQuery(Input):
    details = serializers.BooleanField(
        default=False, help_text="Add the columns for trials, ends, cancellations and billing details."
    )


class CustomersExport(ManagementView):
    """A row for each running subscription, in the form that an import reads."""

    @extend_schema(
        parameters=[ExportQuery], responses={(200, "text/csv"): OpenApiTypes.STR}, summary="Export customers"
    )
    def get(self, request: Request) -> HttpResponse:
        return exporting.export_customers(self.now, **ExportQuery.read_query(request))
