"""What one operation costs on a plan, in sentences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from django.utils.translation import gettext

from billing import money
from billing.prices.actions import current_terms
from billing.pricing.terms import PerUnit, Terms, Tiered, UsagePrice
from billing.pricing.wording import describe_usage, meter_title
from billing.usage.spending.history import terms_at
from core.values.quantities import grouped
from licensing.models import ACCOUNTS_METER, LOGINS_METER, Access, Operation, Plan, Subscription, Version
from licensing.services.tokens import TOTAL_METER, split_meter
from portal.reference.library import Library

MOST_PLANS = 6


@dataclass(frozen=True)
class Cost:
    plan: Plan
    is_own: bool
    headline: str
    details: list[str]


def is_open(version: Version, operation: Operation) -> bool:
    return (operation.access or version.service.access) == Access.OPEN


def costs_of(library: Library, version: Version, operation: Operation) -> list[Cost]:
    """Return the cost on each of the reader's plans or, with none for this service, on the public ones."""
    if is_open(version, operation):
        return []
    if subscriptions := library.subscriptions_to(version.service):
        return [_own_cost(library, one, version, operation) for one in subscriptions]
    plans = [plan for plan in library.public_plans if version.service.slug in plan.services and not plan.resale]
    prices = current_terms(plans[:MOST_PLANS])
    return [
        Cost(plan, False, *_in_words(plan, prices.get(plan.id), plan.quota, version, operation))
        for plan in plans[:MOST_PLANS]
    ]


def _own_cost(library: Library, subscription: Subscription, version: Version, operation: Operation) -> Cost:
    plan, now = subscription.plan, library.now
    quota = subscription.quota(now)
    if not subscription.dates.is_trial(now):
        return Cost(plan, True, *_in_words(plan, terms_at(subscription, now), quota, version, operation))
    later, _ = _in_words(plan, subscription.schedule.coming_terms, {}, version, operation)
    _, details = _in_words(plan, None, quota, version, operation)
    details.append(gettext("After the trial: %(cost)s.") % {"cost": later})
    return Cost(plan, True, gettext("Free during your trial"), details)


def _in_words(
    plan: Plan, terms: Terms | None, quota: Mapping[str, Decimal | str], version: Version, operation: Operation
) -> tuple[str, list[str]]:
    """Return a headline, and a sentence for each meter that the operation may be counted on."""
    fixed = {meter: Decimal(units) for meter, units in ({"calls": 1} | operation.units).items()}
    prices = {meter: price for meter, price in (terms.usage if terms else {}).items() if price.included is not None}
    currency = terms.currency if terms else ""
    read = [meter for meter in dict.fromkeys([*prices, *quota]) if _is_read(meter, plan, version, operation)]
    details = []
    for meter, units in fixed.items():
        if units and meter not in read and (meter in prices or meter in quota or units != 1):
            values = {"meter": meter_title(meter), "units": grouped(units)}
            details.append(_joined(gettext("%(meter)s: one call counts as %(units)s.") % values, meter, terms, quota))
    for meter in read:
        sentence = gettext("%(meter)s: as many as the response used.") % {"meter": meter_title(meter)}
        details.append(_joined(sentence, meter, terms, quota))
    # An upstream may report any other meter in a header, of which the catalog says nothing.
    others = [meter for meter in prices if meter not in (*fixed, *read, LOGINS_METER, ACCOUNTS_METER)]
    others = [meter for meter in others if split_meter(meter) is None]
    for meter in others:
        sentence = gettext("%(meter)s: only if the service reports any.") % {"meter": meter_title(meter)}
        details.append(_joined(sentence, meter, terms, {}))
    if terms and LOGINS_METER in prices:
        details.append(_joined(gettext("Logins are charged separately."), LOGINS_METER, terms, {}))
    if any(meter in prices for meter in read):
        return gettext("Priced by what the response used"), details
    charged = [(Fraction(units), prices[meter]) for meter, units in fixed.items() if units and meter in prices]
    headline = _headline(charged, currency)
    return gettext("%(cost)s, plus any reported usage") % {"cost": headline} if others else headline, details


def _is_read(meter: str, plan: Plan, version: Version, operation: Operation) -> bool:
    """Say whether the gateway reads a meter's units from this operation's responses."""
    usage = operation.usage or version.usage
    if not isinstance(usage, str):
        return meter in (usage or {})
    if (parts := split_meter(meter)) is None:
        return meter == TOTAL_METER
    group = parts[0]
    return not group or (group in version.models and (plan.models is None or group in plan.models))


def _joined(opening: str, meter: str, terms: Terms | None, quota: Mapping[str, Decimal | str]) -> str:
    return " ".join([opening, *_price_and_quota(meter, terms, quota)])


def _price_and_quota(meter: str, terms: Terms | None, quota: Mapping[str, Decimal | str]) -> Iterator[str]:
    if terms and meter in terms.usage:
        yield gettext("Price: %(price)s.") % {"price": describe_usage(meter, terms.usage[meter], terms.currency)}
    if meter in quota:
        yield gettext("The quota is %(quota)s.") % {"quota": grouped(Decimal(quota[meter]))}


def _headline(charged: list[tuple[Fraction, UsagePrice]], currency: str) -> str:
    if not charged:
        return gettext("Included in the plan")
    highest = sum((units * price.highest_rate for units, price in charged), Fraction(0))
    prices = [price for _, price in charged]
    # One call can begin a package or a tier with a flat fee, so neither has a price for a call.
    if not all(map(_has_unit_prices, prices)):
        return gettext("Priced by your total usage")
    values = {"amount": money.format_money(money.exact_decimal(highest), currency)}
    if not all(isinstance(price, PerUnit) for price in prices):
        return gettext("Up to %(amount)s a call") % values
    if any(price.included for price in prices):
        return gettext("%(amount)s a call, beyond what is included") % values
    return gettext("%(amount)s a call") % values


def _has_unit_prices(price: UsagePrice) -> bool:
    return isinstance(price, PerUnit) or (isinstance(price, Tiered) and not any(tier.flat for tier in price.tiers))
