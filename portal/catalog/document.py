"""A parser from YAML or JSON to a tree of text with line numbers.

No value is typed here, so no amount becomes a float.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from portal.catalog.errors import CatalogError, FieldError

MAX_BYTES = 32 * 1024 * 1024
MAX_DEPTH = 64
# Counted with every alias written out.
MAX_NODES = 500_000
NULLS = ("", "~", "null", "Null", "NULL")
# YAML also spells its booleans with capitals.
LITERAL = re.compile(r"true|True|TRUE|false|False|FALSE|-?(0|[1-9][0-9]{0,17})(\.[0-9]{1,17})?([eE][-+]?[0-9]{1,2})?")
COMMON_TYPOS = {
    "\t": "Indent with spaces, not tabs.",
    "\xa0": "Replace the no-break space, here or on the line above, with a plain one.",
    "```": "Remove the ``` lines around the catalog.",
}
# The parser refuses these, which a wrong code page leaves in texts. Private-use characters stand in while it runs.
UNPARSED = re.compile(r"[\x80-\x84\x86-\x9f]")
STAND_INS = 0x10FE00
FROM_STAND_INS = {STAND_INS + code: code for code in range(0x80, 0xA0)}
FENCED = re.compile(r"(\s*)```\w*(.*\n)```\s*", re.DOTALL)
NO_BREAK_SPACING = re.compile(r"^[ \xa0]+(?:-\xa0)?|:\xa0", re.MULTILINE)
SURROGATE_PAIR = re.compile(r"\\\\|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)


@dataclass(frozen=True)
class Node:
    value: "dict[str, Node] | list[Node] | str | None"
    line: int | None = None
    path: str = ""
    size: int = 1
    # Written without quotes.
    is_bare: bool = False

    def error(self, message: str) -> CatalogError:
        return CatalogError(FieldError(message, self.path, self.line))

    def entries(self) -> dict[str, "Node"]:
        if not isinstance(self.value, dict):
            raise self.error("Write names with their values here, as in 'name: value'.")
        prefix = f"{self.path}." if self.path else ""
        return {
            name: Node(node.value, node.line, prefix + name[:100], is_bare=node.is_bare)
            for name, node in self.value.items()
        }

    def items(self) -> list["Node"]:
        if not isinstance(self.value, list):
            raise self.error("Write a list here, as in [one, two].")
        return [Node(node.value, node.line, self.path) for node in self.value]

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.error("Write a single value here. Put it in quotes if it contains braces, brackets or a colon.")
        if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]", self.value):
            raise self.error("This contains a control character. Remove it.")
        return self.value.strip()

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {name: node.plain() for name, node in self.entries().items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.items()]
        return None if self.value is None else self.text()

    def typed(self) -> Any:
        """Return the value with JSON's numbers and booleans. Use it for what is only shown, never for an amount."""
        if isinstance(self.value, dict):
            return {name: node.typed() for name, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.typed() for node in self.value]
        if self.value and self.is_bare and LITERAL.fullmatch(self.value):
            return json.loads(self.value.lower())
        return self.value

    def at(self, name: str, *rest: str) -> "Node":
        """Return the node at a path of names, or the nearest one above it that was written."""
        found = self.entries().get(name) if isinstance(self.value, dict) else None
        if found is None:
            return Node(None, self.line, ".".join(filter(None, [self.path, name, *rest])))
        return found.at(*rest) if rest else found


def from_data(data: Any, depth: int = 0) -> Node:
    """Build a tree from a form's data or a JSON body."""
    if depth > MAX_DEPTH:
        raise _too_deep(None)
    if isinstance(data, dict):
        return Node({str(name): from_data(value, depth + 1) for name, value in data.items()})
    if isinstance(data, list):
        return Node([from_data(item, depth + 1) for item in data])
    text = str(data).lower() if isinstance(data, bool) else str(data)
    return Node(None if data is None else text, is_bare=not isinstance(data, str))


def parse(content: bytes, beginning: str = "'services:' or 'plans:'", *, max_nodes: int = MAX_NODES) -> Node:
    if len(content) > MAX_BYTES:
        raise CatalogError(FieldError(f"A file may hold {MAX_BYTES:,} bytes at most. Split it into several files."))
    text = _as_yaml(decode(content))
    # YAML would take such indentation for a part of the name.
    if "\n\xa0" in text:
        text = _mended(text)
    try:
        return _parse_text(text, beginning, max_nodes)
    except CatalogError:
        # Only a file that cannot be read as it stands is mended, so that none changes its meaning.
        if (mended := _mended(text)) == text:
            raise
        return _parse_text(mended, beginning, max_nodes)


def _mended(text: str) -> str:
    """Undo what editors and web pages do to YAML: a fence around it, no-break spaces, and tabs as its indentation."""
    if fenced := FENCED.fullmatch(text):
        text = f"{fenced[1]}{fenced[2]}"
    text = _as_yaml(NO_BREAK_SPACING.sub(lambda found: found[0].replace("\xa0", " "), text))
    # Beside spaces, nobody knows how wide a tab is.
    if not re.search(r"^ +[^ #\r\n]", text, re.MULTILINE):
        text = re.sub(r"^\t+", lambda found: " " * 8 * len(found[0]), text, flags=re.MULTILINE)
    return text


def _parse_text(text: str, beginning: str, max_nodes: int) -> Node:
    text, stand_ins = UNPARSED.subn(lambda found: chr(STAND_INS + ord(found[0])), text)
    try:
        documents = list(
            _Builder(yaml.parse(text, yaml.CSafeLoader), max_nodes, has_stand_ins=stand_ins > 0).documents()
        )
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        nearby = "".join(text.splitlines()[max(line - 2, 0) : line])
        hint = "".join(f" {fix}" for typo, fix in COMMON_TYPOS.items() if typo in nearby)
        raise CatalogError(FieldError(f"This is not valid YAML or JSON: {error.problem}.{hint}", line=line)) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise CatalogError(FieldError("This contains a control character. Remove it.", line=line)) from None
    written = [document for document in documents if document.value is not None]
    if not written:
        raise CatalogError(FieldError(f"It is empty. Begin with {beginning}."))
    if len(written) > 1:
        raise written[1].error("Only one YAML document can be read. Remove the '---' before this line.")
    return written[0]


def decode(content: bytes) -> str:
    try:
        # It knows UTF-8, -16 and -32, with or without a byte-order mark.
        return content.decode(json.detect_encoding(content)).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise CatalogError(FieldError("This is not UTF-8. Save the file as UTF-8.", line=line)) from None


def _as_yaml(text: str) -> str:
    """Rewrite the two things in JSON that YAML lacks: tabs as indentation, and characters escaped as two halves."""
    try:
        json.loads(text, parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return text
    return SURROGATE_PAIR.sub(lambda pair: pair[0] if len(pair[0]) == 2 else json.loads(f'"{pair[0]}"'), text).replace(
        "\t", " "
    )


def _too_deep(line: int | None) -> CatalogError:
    return CatalogError(FieldError(f"A file may nest {MAX_DEPTH} levels deep at most.", line=line))


class _Builder:
    """A builder of nodes.

    It works from the parser's events, so that depth and aliases are bounded before they cost anything.
    """

    def __init__(self, events: Iterator[Any], max_nodes: int, *, has_stand_ins: bool) -> None:
        self._max_nodes = max_nodes
        self._has_stand_ins = has_stand_ins
        self._events = events
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def documents(self) -> Iterator[Node]:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                yield self._node(next(self._events), 0)

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        before = self._count
        if depth > MAX_DEPTH:
            raise _too_deep(line)
        if isinstance(event, yaml.AliasEvent):
            if (anchored := self._anchors.get(event.anchor or "")) is None:
                raise Node(None, line).error(f"No anchor '&{event.anchor}' stands before this alias.")
            self._grow(anchored.size, line)
            return anchored
        if event.tag and not event.tag.startswith("tag:yaml.org,2002:"):
            raise Node(None, line).error(f"Tags such as {event.tag} are not read. Put the value in quotes.")
        self._grow(1, line)
        value: dict[str, Node] | list[Node] | str | None
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in NULLS else event.value
            if value and self._has_stand_ins:
                value = value.translate(FROM_STAND_INS)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = list(self._children(depth))
        else:
            value = self._mapping(self._children(depth))
        node = Node(value, line, size=self._count - before, is_bare=not getattr(event, "style", None))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _grow(self, nodes: int, line: int) -> None:
        self._count += nodes
        if self._count > self._max_nodes:
            raise Node(None, line).error(f"A file may hold {self._max_nodes:,} values at most, aliases included.")

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield self._node(event, depth + 1)

    @staticmethod
    def _mapping(children: Iterator[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key in children:
            name = key.text()
            node = next(children)
            if name == "<<":
                for other in node.items() if isinstance(node.value, list) else [node]:
                    merged = other.entries() | merged
            elif name in own:
                raise key.error(f"'{name}' already stands on line {own[name].line}. Remove one of the two.")
            else:
                # The name's line, because that is where a reader looks for a block that starts below it.
                own[name] = Node(node.value, key.line, is_bare=node.is_bare)
        return merged | own
