"""What usage costs under a price. Pure, and exact: nothing is rounded here."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

MONTHS = {"month": 1, "quarter": 3, "year": 12}
NOTHING = Fraction(0)


@dataclass(frozen=True)
class Terms:
    """A price as the catalog describes it, with every default filled in."""

    written: dict[str, Any]

    @property
    def currency(self) -> str:
        return str(self.written["currency"])

    @property
    def every(self) -> str:
        return str(self.written["every"])

    @property
    def months(self) -> int:
        return MONTHS[self.every]

    @property
    def fee(self) -> Fraction:
        return Fraction(self.written["fee"])

    @property
    def yearly_fee(self) -> Fraction:
        return self.fee * 12 / self.months

    @property
    def minimum(self) -> Fraction:
        return Fraction(self.written["minimum"])

    @property
    def meters(self) -> list[str]:
        return sorted(self.written["usage"])

    def cost(self, meter: str, quantity: Fraction) -> Fraction:
        """Of a period's whole usage."""
        charge = self.written["usage"][meter]
        return MODELS[charge["model"]](charge, quantity)

    def cost_of_part(self, meter: str, quantity: Fraction, *, before: Fraction | None, whole: Fraction) -> Fraction:
        """Of the part of a period's usage that fell under this price.

        Tiers go on from what was used `before` (None in a period's first part), so no allowance is given twice.
        """
        charge = self.written["usage"][meter]
        if charge["model"] == "volume":
            tier = _tier_holding(charge, whole)
            return quantity * Fraction(tier["unit"]) + (Fraction(tier["flat"]) if before is None else NOTHING)
        if before is None:
            return self.cost(meter, quantity)
        return self.cost(meter, before + quantity) - self.cost(meter, before)


def _beyond_free(charge: dict[str, Any], quantity: Fraction) -> Fraction:
    return max(quantity - Fraction(charge["free"]), NOTHING)


def _per_unit(charge: dict[str, Any], quantity: Fraction) -> Fraction:
    return _beyond_free(charge, quantity) * Fraction(charge["unit"])


def _package(charge: dict[str, Any], quantity: Fraction) -> Fraction:
    return math.ceil(_beyond_free(charge, quantity) / Fraction(charge["size"])) * Fraction(charge["price"])


def _graduated(charge: dict[str, Any], quantity: Fraction) -> Fraction:
    cost = floor = NOTHING
    for tier in charge["tiers"]:
        ceiling = quantity if tier["up_to"] is None else min(quantity, Fraction(tier["up_to"]))
        cost += (ceiling - floor) * Fraction(tier["unit"]) + Fraction(tier["flat"])
        if ceiling == quantity:
            break
        floor = ceiling
    return cost


def _tier_holding(charge: dict[str, Any], quantity: Fraction) -> Any:
    return next(tier for tier in charge["tiers"] if tier["up_to"] is None or quantity <= Fraction(tier["up_to"]))


def _volume(charge: dict[str, Any], quantity: Fraction) -> Fraction:
    tier = _tier_holding(charge, quantity)
    return quantity * Fraction(tier["unit"]) + Fraction(tier["flat"])


MODELS = {"per_unit": _per_unit, "package": _package, "graduated": _graduated, "volume": _volume}
