"""The sample resellers, each with its own brand, plans and customers."""

import io
from decimal import Decimal
from typing import Any

from PIL import Image, ImageDraw

from accounts.invitations.actions import withdraw_invitation
from accounts.invitations.pending import invitations
from accounts.models import Seller
from accounts.sellers.actions import change_seller, set_logo
from accounts.tenancy import seller_scope
from billing.coupons.actions import create_coupon
from billing.profiles.actions import change_settings
from licensing.resellers.actions import create_reseller
from portal.catalog import document
from portal.catalog.actions import apply_catalog
from portal.demo import back_office
from portal.demo.customers import CUSTOMER_EMAIL, DEMO, STAFF_EMAIL, Customers
from portal.demo.stand_ins import GOOD_CARD

RESELLER_PLANS = {
    "starter": {
        "name": "Starter",
        "services": ["quotes"],
        "rate": "2/second",
        "quota": {"calls": 5000},
        "price": {"currency": "USD", "fee": 9},
    },
    "business": {
        "name": "Business",
        "services": ["quotes"],
        "rate": "50/second",
        "trial": "7d",
        "remind": "2d",
        "price": {
            "currency": "USD",
            "fee": 119,
            "usage": {"calls": {"model": "per_unit", "unit": "0.001", "free": 10000}},
        },
    },
}
RESELLERS = {
    "harbour": {"name": "Harbour Data (sample)", "colour": "#0b7a6b", "tagline": "Market data for shipping firms"},
    "ember": {"name": "Ember Markets (sample)", "colour": "#c2410c", "tagline": "Prices for trading apps"},
}


def add_reseller(slug: str, customers: Customers) -> Seller:
    brand = RESELLERS[slug]
    wholesale = customers.add_subscription(brand["name"], "wholesale", days=70, card=GOOD_CARD)
    reseller = create_reseller(wholesale.account, slug=slug, by=DEMO, now=customers.now)
    Seller.objects.filter(pk=reseller.pk).update(created_at=wholesale.starts_at)
    customers.past.backdate_audit_trail(wholesale.starts_at)
    with seller_scope(reseller.id):
        for invitation in invitations():
            withdraw_invitation(invitation, by=DEMO)
        customers.add_user(None, STAFF_EMAIL)
        change_seller(
            reseller,
            name=brand["name"],
            colour=brand["colour"],
            tagline=brand["tagline"],
            legal_details="A sample reseller. It does not exist.",
            by=DEMO,
        )
        change_settings(reseller, **back_office.BILLING, by=DEMO)
        create_coupon(code=f"SAMPLE{slug.upper()}", percent_off=Decimal(10), by=DEMO)
        set_logo(reseller, _logo(brand["colour"], is_round=slug == "harbour"), by=DEMO)
        apply_catalog(reseller, document.from_data({"plans": RESELLER_PLANS}), by=DEMO, now=customers.now)
        customers.past.backdate_audit_trail(wholesale.starts_at)
        label = f"Sample {slug.title()}"
        terms: dict[str, Any] = {"email": CUSTOMER_EMAIL, "trial": False}
        client = customers.add(f"{label} Client", "business", days=45, daily_calls=1500, **terms)
        customers.history.add_failures(client, "rate_limited", 6, hours_ago=3)
        customers.add(f"{label} Newcomer", "starter", days=12, daily_calls=90)
        customers.past.bill(customers.now, by=DEMO)
        customers.past.mark_mailed()
    return reseller


def _logo(colour: str, *, is_round: bool) -> bytes:
    picture = Image.new("RGBA", (640, 640))
    canvas = ImageDraw.Draw(picture)
    if is_round:
        canvas.ellipse((20, 20, 620, 620), outline=colour, width=150)
    else:
        canvas.regular_polygon((320, 390, 360), 3, fill=colour)
    picture.save(png := io.BytesIO(), "PNG")
    return png.getvalue()
