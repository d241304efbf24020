"""One operation of a description, shaped for a page. Schemas may refer to themselves, so every walk is bounded."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any
from urllib.parse import quote, urlencode

from portal.catalog.openapi import Description, Endpoint, mapping, sequence, words

MAX_FIELDS, MAX_DEPTH, MAX_EXAMPLE_VALUES = 200, 4, 300
PLACEHOLDERS = {"string": "text", "integer": 0, "number": 0, "boolean": True}


@dataclass(frozen=True)
class Field:
    name: str
    kind: str
    is_required: bool
    description: str
    place: str = ""
    example: str = ""


@dataclass(frozen=True)
class Body:
    media_type: str
    fields: list[Field]
    example: str


class Outline:
    def __init__(self, description: Description, endpoint: Endpoint) -> None:
        self._description, self.endpoint, fields = description, endpoint, endpoint.fields
        self._budget = 0
        self.summary, self.description = words(fields.get("summary")), words(fields.get("description"))
        self.is_open, self.is_deprecated = fields.get("security") == [], fields.get("deprecated") is True
        self.parameters = [self._parameter(one) for one in fields["parameters"][:MAX_FIELDS]]
        self.body = self._body(fields.get("requestBody"))
        self.responses = [
            (status, words(description.follow(response).get("description")), self._body(response))
            for status, response in islice(mapping(fields.get("responses")).items(), 30)
        ]
        self.responses = [response for response in self.responses if any(response[1:])]

    @property
    def sample_path(self) -> str:
        given = {one.name: quote(one.example or one.name, safe="") for one in self.parameters if one.place == "path"}
        path = re.sub(r"\{([^{}]*)\}", lambda found: given.get(found[1], found[1]), self.endpoint.path)
        query = {one.name: one.example for one in self.parameters if one.place == "query" and one.is_required}
        return f"{path}?{urlencode(query)}" if query else path

    def _parameter(self, written: dict[str, Any]) -> Field:
        schema = self._merged(written.get("schema"))
        # A path's sample falls back on the parameter's name, which a server that wants a number would refuse.
        is_number_in_path = written.get("in") == "path" and _type_of(schema) in ("integer", "number")
        example = next(
            iter(self._given_examples(written) + self._given_examples(schema)), 1 if is_number_in_path else ""
        )
        return Field(
            words(written.get("name")),
            self._kind(schema),
            written.get("required") is True,
            words(written.get("description")),
            words(written.get("in")),
            example if isinstance(example, str) else json.dumps(example),
        )

    def _given_examples(self, written: dict[str, Any]) -> list[Any]:
        named = (self._description.follow(one) for one in mapping(written.get("examples")).values())
        return [
            *(written[name] for name in ("example", "const") if name in written),
            *(one["value"] for one in named if "value" in one),
            *sequence(written.get("examples")),
            *([written["default"]] if "default" in written else []),
            *sequence(written.get("enum")),
        ]

    def _body(self, written: Any) -> Body | None:
        content = mapping(self._description.follow(written).get("content"))
        if not content:
            return None
        media_type = min(content, key=lambda name: "json" not in name)
        media, self._budget = mapping(content[media_type]), MAX_EXAMPLE_VALUES
        example = next(iter(self._given_examples(media)), None)
        if example is None and "json" in media_type:
            example = self._made_up(media.get("schema"), 0)
        is_text = isinstance(example, str) and "json" not in media_type
        text = "" if example is None else example if is_text else json.dumps(example, indent=2, ensure_ascii=False)
        return Body(media_type, list(islice(self._fields(media.get("schema"), "", 0), MAX_FIELDS)), text[:20_000])

    def _merged(self, written: Any) -> dict[str, Any]:
        """All of allOf, and the first of several choices."""
        schema = self._description.follow(written)
        choices = [*sequence(schema.get("oneOf")), *sequence(schema.get("anyOf"))][:1]
        for part in map(self._description.follow, [*sequence(schema.get("allOf"))[:20], *choices]):
            together = {
                "properties": mapping(part.get("properties")) | mapping(schema.get("properties")),
                "required": [*sequence(part.get("required")), *sequence(schema.get("required"))],
            }
            schema = part | schema | together
        return schema

    def _kind(self, schema: dict[str, Any]) -> str:
        if choices := sequence(schema.get("enum")):
            return " | ".join(str(choice) for choice in choices[:20] if choice is not None)
        if "items" in schema:
            return f"list of {_type_of(self._merged(schema['items']))}".removesuffix(" of ")
        return f"{_type_of(schema)} ({schema['format']})" if words(schema.get("format")) else _type_of(schema)

    def _fields(self, written: Any, prefix: str, depth: int) -> Iterator[Field]:
        schema = self._merged(written)
        if "items" in schema:
            schema, prefix = self._merged(schema["items"]), f"{prefix.removesuffix('.')}[]."
        for name, part in mapping(schema.get("properties")).items():
            merged, is_required = self._merged(part), name in sequence(schema.get("required"))
            yield Field(prefix + name, self._kind(merged), is_required, words(merged.get("description")))
            if depth < MAX_DEPTH and part != written:
                yield from self._fields(part, f"{prefix}{name}.", depth + 1)

    def _made_up(self, written: Any, depth: int) -> Any:
        schema = self._merged(written)
        self._budget -= 1
        if given := self._given_examples(schema):
            return given[0]
        if depth > MAX_DEPTH or self._budget < 0:
            return None
        if "items" in schema:
            return [self._made_up(schema["items"], depth + 1)]
        if _type_of(schema) == "object":
            parts = islice(mapping(schema.get("properties")).items(), 50)
            return {name: self._made_up(part, depth + 1) for name, part in parts}
        return PLACEHOLDERS.get(_type_of(schema))


def _type_of(schema: dict[str, Any]) -> str:
    named = [
        words(one) for one in [schema.get("type"), *sequence(schema.get("type"))] if words(one) not in ("", "null")
    ]
    return named[0] if named else "object" if schema.get("properties") else ""
