"""A sample trusted gateway, and the subscriber whom it vouches for."""

from accounts.models import Seller
from gateway.subscribers.actions import create_subscriber
from gateway.trusted.actions import GatewayFields, create_gateway
from licensing.models import Subscription
from portal.demo.customers import CUSTOMER_EMAIL, DEMO

# From a range that is set aside for fiction.
PHONE = "+442079460123"


def add_gateway(operator: Seller) -> str:
    """Create the subscriber and the gateway, and return the gateway's secret."""
    subscription = Subscription.objects.get(account__email=CUSTOMER_EMAIL)
    create_subscriber(
        subscription, external_ids=[PHONE], user="Sample subscriber", unit="Research", as_staff=True, by=DEMO
    )
    carrier = GatewayFields(name="Sample Carrier", plugin="msisdn", options={"header": "X-MSISDN"}, network_type="4g")
    return create_gateway(operator, carrier, by=DEMO)[1]
