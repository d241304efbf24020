"""An invoice's lines, and what coupons and tax do to them. Pure. Each figure is rounded once, on its own line."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from enum import StrEnum
from fractions import Fraction
from typing import Any

from billing import money


class Kind(StrEnum):
    FEE = "fee"
    USAGE = "usage"
    MINIMUM = "minimum"
    UNUSED = "unused"
    CORRECTION = "correction"


@dataclass(frozen=True)
class Line:
    """It is stored as JSON, so times and quantities are text."""

    kind: str
    description: str
    amount: int
    starts_at: str = ""
    ends_at: str = ""
    meter: str = ""
    quantity: str = ""
    # The daily totals that add up to the quantity.
    days: dict[str, str] = field(default_factory=dict)
    discount: int = 0
    # None until it is set. Time that is given back keeps the rate at which it was charged.
    tax_percent: str | None = None
    tax: int = 0

    @property
    def net(self) -> int:
        return self.amount - self.discount

    @property
    def span(self) -> tuple[datetime, datetime] | None:
        return (
            (datetime.fromisoformat(self.starts_at), datetime.fromisoformat(self.ends_at)) if self.starts_at else None
        )

    @property
    def daily(self) -> list[tuple[date, str]]:
        return [(date.fromisoformat(day), quantity) for day, quantity in sorted(self.days.items())]

    def for_programs(self, currency: str) -> dict[str, Any]:
        amounts = {name: money.as_text(getattr(self, name), currency) for name in ("amount", "discount", "tax")}
        optional = {name: getattr(self, name) or None for name in ("starts_at", "ends_at", "meter", "quantity")}
        return vars(self) | amounts | optional | {"tax_percent": self.tax_percent or "0"}


def percent_of(amount: int, percent: str) -> int:
    return money.round_half_up(amount * Fraction(percent) / 100)


def less_percent(lines: Sequence[Line], percent: str) -> list[Line]:
    """Unused time is given back at what was paid for it, so no coupon touches it."""
    return [
        line if line.kind == Kind.UNUSED else replace(line, discount=line.discount + percent_of(line.net, percent))
        for line in lines
    ]


def less_amount(lines: Sequence[Line], amount: int) -> list[Line]:
    """From the top down, and never beyond zero. What is left of the coupon lapses."""
    left, reduced = min(amount, max(sum(line.net for line in lines), 0)), []
    for line in lines:
        taken = min(left, max(line.net, 0))
        left -= taken
        reduced.append(replace(line, discount=line.discount + taken))
    return reduced


def taxed(lines: Sequence[Line], percent: str) -> list[Line]:
    rates = [percent if line.tax_percent is None else line.tax_percent for line in lines]
    return [
        replace(line, tax_percent=rate, tax=percent_of(line.net, rate)) for line, rate in zip(lines, rates, strict=True)
    ]
