"""The sample operator's terms, tax rules and wording of a mail, and its customers' billing addresses."""

from datetime import datetime
from decimal import Decimal

from accounts.mail.wording import KINDS
from accounts.models import Seller
from accounts.terms.actions import publish_terms
from accounts.viewers import Actor
from accounts.wordings.actions import set_wording
from billing.profiles.actions import ProfileUpdate, SettingsUpdate, change_settings, set_tax_rules
from billing.tax.rules import ELSEWHERE, EU, Customers, TaxRule, Treatment

BILLING: SettingsUpdate = {
    "tax_name": "VAT",
    "tax_percent": Decimal(23),
    "country": "IE",
    "payment_instructions": "A sample invoice. Do not pay it.",
}
TAX_RULES = (
    TaxRule(EU, Customers.BUSINESSES, Treatment.REVERSE_CHARGE, wording="The recipient owes the VAT."),
    TaxRule(ELSEWHERE, Customers.ALL, Treatment.EXEMPT, wording="Supplied outside the EU."),
)
AT_HOME: ProfileUpdate = {"address": "1 Sample Street\nDublin", "country": "IE"}
IN_THE_EU: ProfileUpdate = {"address": "Musterstraße 2\nBerlin", "country": "DE", "tax_id": "DE123456788"}
OVERSEAS: ProfileUpdate = {"address": "3 Sample Street\nBoston", "country": "US"}
TERMS = """These are sample terms, and bind nobody.

Every price that the sample services give is made up. Do not trade on it.

Keep your keys secret. You can cancel at any time, to the end of the period."""
INVOICE_MAIL = "Hello {customer},\n\nThank you for another month with {seller}.\n\n{standard_text}"


def set_up(operator: Seller, *, by: Actor, now: datetime) -> None:
    change_settings(operator, **BILLING, by=by)
    change_settings(operator, tax_id="IE1234567T", e_invoices=True, by=by)
    set_tax_rules(operator, TAX_RULES, by=by)
    publish_terms(operator, TERMS, by=by, now=now)
    set_wording(operator, KINDS["invoice"], subject="Your invoice {number} for {total}", text=INVOICE_MAIL, by=by)
