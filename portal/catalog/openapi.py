"""A reader of OpenAPI 3 and Swagger 2 descriptions. No address that one names is fetched."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from licensing.models import SLUG_LENGTH
from licensing.services.patterns import METHODS, RARE_METHODS, Pattern
from portal.catalog.descriptions import data, paths
from portal.catalog.descriptions.bundling import bundle
from portal.catalog.descriptions.data import as_list, as_mapping, as_text
from portal.catalog.descriptions.swagger import from_swagger
from portal.catalog.document import Node
from portal.catalog.errors import CatalogError
from portal.catalog.files import read_file
from portal.catalog.warnings import warn

METHOD_FIELDS = {method.lower(): method for method in (*METHODS, "TRACE")} | {"x-amazon-apigateway-any-method": "ANY"}
IN_ANOTHER_FILE = "It is in {}. Join the files into one, or name the description in a catalog for 'tollhouse apply'."


@dataclass(frozen=True)
class Endpoint:
    method: str
    path: str
    # Its own fields, with the parameters of its path among its own.
    fields: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.method} {self.path}"

    @property
    def spanning(self) -> set[str]:
        """The names of the path's parameters whose values may hold slashes."""
        return paths.spanning_names(self.path, self.fields["parameters"])

    @property
    def match_path(self) -> str:
        return paths.match_path(self.path, self.spanning)


@dataclass(frozen=True)
class OpenApiDocument:
    root: dict[str, Any]

    def follow(self, value: Any) -> dict[str, Any]:
        return data.follow(self.root, value)

    def endpoints(self) -> Iterator[Endpoint]:
        for path, written in as_mapping(self.root.get("paths")).items():
            item = self.follow(written) if path.startswith("/") else {}
            usual = [(METHOD_FIELDS[name.lower()], one) for name, one in item.items() if name.lower() in METHOD_FIELDS]
            for method, operation in [*usual, *as_mapping(item.get("additionalOperations")).items()]:
                fields = self.follow(operation)
                both = map(self.follow, [*as_list(item.get("parameters")), *as_list(fields.get("parameters"))])
                named = {(as_text(one.get("in")), as_text(one.get("name"))): one for one in both}
                parameters = [one for (_, name), one in named.items() if name]
                yield Endpoint(method.upper(), path, fields | {"parameters": parameters})

    @property
    def servers(self) -> list[str]:
        return [url for server in as_list(self.root.get("servers")) if (url := as_text(as_mapping(server).get("url")))]

    def operations(self) -> tuple[dict[str, dict[str, str]], dict[str, str]]:
        """Return the operations as a catalog lists them, and the reason for each one that is left out."""
        listed: dict[str, dict[str, str]] = {}
        left_out = dict(self._unread_paths())
        shapes: dict[tuple[object, ...], Endpoint] = {}
        for endpoint in self.endpoints():
            match = f"{endpoint.method} {endpoint.match_path}"
            try:
                if endpoint.method not in METHODS + RARE_METHODS:
                    raise ValueError("An operation cannot have this method.")
                first = shapes.setdefault(Pattern.parse(match).shape, endpoint)
            except ValueError as error:
                left_out[str(endpoint)] = str(error)
                continue
            if first is not endpoint:
                left_out[str(endpoint)] = f"Its calls cannot be told from those of {first}."
                continue
            name = operation_slug(as_text(endpoint.fields.get("operationId"))) or operation_slug(str(endpoint).lower())
            listed[f"{name}-{len(listed)}" if name in listed else name] = {"match": match}
        return listed, left_out

    def _unread_paths(self) -> Iterator[tuple[str, str]]:
        for path, item in as_mapping(self.root.get("paths")).items():
            reference = as_text(item if path == "$ref" else as_mapping(item).get("$ref"))
            if reference and not reference.startswith("#"):
                yield "paths" if path == "$ref" else path, IN_ANOTHER_FILE.format(reference)
            elif reference and not self.follow(item):
                yield path, f"It refers to {reference}, which leads to no operation."
            elif not path.startswith(("/", "x-")):
                yield path, "A path must begin with '/'."


def operation_slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.]+", "-", text).strip("-_.")[: SLUG_LENGTH - 6]


@lru_cache(maxsize=8)
def parse_openapi(text: str) -> OpenApiDocument:
    """Parse a document, or raise a ValueError that says what is wrong. The result is cached: do not change it."""
    try:
        root = as_mapping(data.load(text))
    except CatalogError as error:
        raise ValueError(f"The OpenAPI description cannot be read: {error.field_errors[0]}") from None
    if str(root.get("swagger")).startswith("2"):
        return OpenApiDocument(from_swagger(root))
    if not str(root.get("openapi")).startswith("3."):
        raise ValueError(
            "This is not an OpenAPI description: it has no line such as 'openapi: 3.1.0' or 'swagger: 2.0'."
        )
    return OpenApiDocument(root)


class OpenApiField:
    """The field `openapi`: a file's name, its text, or the document written in place. It is kept as text."""

    def read(self, node: Node) -> str:
        if isinstance(node.value, dict):
            text = json.dumps(node.typed(), indent=2)
        else:
            text = node.value.strip() if isinstance(node.value, str) else node.text()
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        try:
            if "\n" not in text and not text.startswith("{"):
                text = self._from_file(node.text())
            text = data.without_controls(text).strip()
            unread = sorted(data.outside_references(parse_openapi(text).root))
        except ValueError as error:
            raise node.error(str(error)) from None
        if unread:
            warn(node, f"What it has in {', '.join(unread[:5])} was not read, and is missing from the reference.")
        return text

    @staticmethod
    def _from_file(name: str) -> str:
        text = read_file(name)
        parse_openapi(text)
        return bundle(name, text)

    def write(self, value: str) -> str:
        return value
