"""Prices in words."""

from dataclasses import dataclass
from fractions import Fraction

from django.utils.translation import gettext, gettext_lazy, pgettext_lazy
from django.utils.translation import gettext as _

from billing import money
from billing.pricing.terms import Package, PerUnit, Terms, Tier, Tiered, UsagePrice, Volume
from core.values.quantities import MILLION, grouped
from licensing.models import ACCOUNTS_METER
from licensing.services.tokens import TOTAL_METER, split_meter

# A meter of tokens that cost more than this counts something other than a model's, and is quoted by the unit.
HIGHEST_TOKEN_PRICE = Fraction(1, 1000)
EACH = {"month": gettext_lazy("a month"), "quarter": gettext_lazy("a quarter"), "year": gettext_lazy("a year")}
AT_LEAST = {
    "month": gettext_lazy("At least %(amount)s a month"),
    "quarter": gettext_lazy("At least %(amount)s a quarter"),
    "year": gettext_lazy("At least %(amount)s a year"),
}
INCLUDED = {
    "month": gettext_lazy("%(amount)s of usage included each month"),
    "quarter": gettext_lazy("%(amount)s of usage included each quarter"),
    "year": gettext_lazy("%(amount)s of usage included each year"),
}
METER_NAMES = {
    ACCOUNTS_METER: pgettext_lazy("meter", "active customers"),
    "calls": pgettext_lazy("meter", "calls"),
    "logins": pgettext_lazy("meter", "logins"),
    "tokens": pgettext_lazy("meter", "tokens"),
    "input_tokens": pgettext_lazy("meter", "input tokens"),
    "output_tokens": pgettext_lazy("meter", "output tokens"),
    "cache_read_tokens": pgettext_lazy("meter", "cache read tokens"),
    "cache_write_tokens": pgettext_lazy("meter", "cache write tokens"),
    "ws_messages": pgettext_lazy("meter", "WebSocket messages"),
    "ws_seconds": pgettext_lazy("meter", "WebSocket seconds"),
}


@dataclass(frozen=True)
class Wording:
    headline: str
    # Such as "a month", where the headline is an amount.
    beside: str
    every: str
    details: list[str]

    def __str__(self) -> str:
        return "; ".join([f"{self.headline} {self.beside}".strip(), *self.details])


def meter_name(meter: str) -> str:
    """Return a meter's name as it stands within a sentence. Only the built-in ones are translated."""
    if meter in METER_NAMES:
        return str(METER_NAMES[meter])
    if parts := split_meter(meter):
        group, kind = parts
        return _("%(group)s %(tokens)s") % {"group": group.replace("_", " "), "tokens": METER_NAMES[kind]}
    return meter.replace("_", " ")


def meter_title(meter: str) -> str:
    name = meter_name(meter)
    return name[:1].upper() + name[1:]


def tax_name(name: str) -> str:
    """Return the seller's name for its tax, translated only while it is still the default."""
    return gettext("Tax") if name == "Tax" else name


def price_per_million(meter: str, price: UsagePrice, currency: str) -> str:
    """Return a token meter's one price, as "$0.20 per million", or "" if it is priced in another way."""
    if isinstance(price, PerUnit) and _is_quoted_per_million(meter, price.unit):
        return _unit_price(meter, price.unit, currency)
    return ""


def _is_quoted_per_million(meter: str, unit: Fraction) -> bool:
    return (meter == TOTAL_METER or split_meter(meter) is not None) and 0 < unit < HIGHEST_TOKEN_PRICE


def _unit_price(meter: str, unit: Fraction, currency: str) -> str:
    if _is_quoted_per_million(meter, unit):
        return _("%(amount)s per million") % {"amount": _amount(unit * MILLION, currency)}
    return _("%(amount)s each") % {"amount": _amount(unit, currency)}


def in_words(terms: Terms | None) -> Wording:
    if terms is None:
        return Wording(_("Free"), "", "month", [])
    details = [
        f"{meter_title(meter)}: {describe_usage(meter, price, terms.currency)}" for meter, price in terms.usage.items()
    ]
    if terms.prepaid:
        details.append(_("Usage is paid in advance, from your wallet"))
    if terms.included:
        details.append(INCLUDED[terms.every] % {"amount": _amount(terms.included, terms.currency)})
    if terms.welcome:
        details.append(_("%(amount)s free for new customers") % {"amount": _amount(terms.welcome, terms.currency)})
    if terms.minimum > terms.fee:
        details.append(AT_LEAST[terms.every] % {"amount": _amount(terms.minimum, terms.currency)})
    if terms.fee:
        return Wording(_amount(terms.fee, terms.currency), str(EACH[terms.every]), terms.every, details)
    return Wording(_("Pay as you go") if details else _("Free"), "", terms.every, details)


def _amount(amount: Fraction, currency: str) -> str:
    return money.format_money(money.exact_decimal(amount), currency)


def _units(quantity: Fraction) -> str:
    return grouped(money.exact_decimal(quantity))


def describe_usage(meter: str, price: UsagePrice, currency: str) -> str:
    if isinstance(price, Tiered):
        tiers = (", " + _("then") + " ").join(_describe_tier(meter, tier, currency) for tier in price.tiers)
        prices_all = isinstance(price, Volume) and len(price.tiers) > 1
        return _("%(tiers)s (the tier reached prices them all)") % {"tiers": tiers} if prices_all else tiers
    if isinstance(price, Package):
        rate = _("%(amount)s per %(quantity)s") % {
            "amount": _amount(price.price, currency),
            "quantity": _units(price.size),
        }
    else:
        assert isinstance(price, PerUnit)
        rate = _unit_price(meter, price.unit, currency)
    return (
        _("%(quantity)s included, then %(rate)s") % {"quantity": _units(price.free), "rate": rate}
        if price.free
        else rate
    )


def _describe_tier(meter: str, tier: Tier, currency: str) -> str:
    parts = [_unit_price(meter, tier.unit, currency)] if tier.unit else []
    parts += [_("%(amount)s flat") % {"amount": _amount(tier.flat, currency)}] if tier.flat else []
    rate = (" " + _("plus") + " ").join(parts) or _("included")
    return _("%(rate)s up to %(quantity)s") % {"rate": rate, "quantity": _units(tier.up_to)} if tier.up_to else rate
