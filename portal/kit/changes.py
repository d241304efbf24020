"""Changing rows, and saying what changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from django.db.models import Model


@dataclass(frozen=True)
class Change:
    kind: str
    slug: str
    # None when the thing is new.
    fields: list[str] | None

    @property
    def outcome(self) -> str:
        return "created" if self.fields is None else "updated" if self.fields else "unchanged"

    def __str__(self) -> str:
        return f"{self.kind} {self.slug}: {self.outcome}" + (f" ({', '.join(self.fields)})" if self.fields else "")


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """The dotted paths at which two nested mappings differ. Never the values, which may be secret."""
    paths = []
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            paths += [f"{name}.{path}" for path in differences(old, new)]
        elif old != new:
            paths.append(name)
    return paths


def assign(row: Model, values: dict[str, Any]) -> list[str]:
    """Set the fields whose values differ, without saving, and name them."""
    changed = [field for field, value in values.items() if getattr(row, field) != value]
    for field in changed:
        setattr(row, field, values[field])
    return changed


def lock(row: Model) -> None:
    """Hold a row until the transaction ends, and read it afresh: someone may have changed it while we waited."""
    # Not type(row): a request's user is a lazy stand-in.
    row.refresh_from_db(from_queryset=row._meta.model._default_manager.select_for_update(no_key=True))
