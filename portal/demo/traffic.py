"""A sample trusted gateway, and sample games and incidents. The steps pass the real rules."""

from datetime import datetime

from accounts.customers.actions import create_account
from accounts.models import Seller
from billing.subscriptions.actions import subscribe
from core.values.ids import new_id
from gateway.admission.grants.catalog import compile_routes
from gateway.admission.steps import transitions
from gateway.models import Move
from gateway.subscribers.actions import create_subscriber
from gateway.trusted.actions import GatewayFields, create_gateway
from licensing.keys.actions import create_key
from licensing.models import Installation, Key, Plan, Subscription
from portal.demo.customers import CUSTOMER_EMAIL, DEMO

# From a range that is set aside for fiction.
PHONE = "+442079460123"


def _keys(name: str, plan: str, roles: dict[str, str], now: datetime) -> list[Key]:
    account = create_account(name=name, email=f"sample-{plan}@example.com", by=DEMO, now=now)
    subscription = subscribe(account, Plan.objects.get(slug=plan), by=DEMO, now=now)
    return [create_key(subscription, name=label, roles=[role], by=DEMO, now=now)[0] for label, role in roles.items()]


def _take_steps(workflow: str, name: str, *steps: tuple[Key, str], last_outcome: str = Move.Outcome.MADE) -> None:
    routes = {route.step.event: route for route in compile_routes(Installation.get()).steps[workflow] if route.step}
    for number, (key, event) in enumerate(steps, 1):
        attempt = transitions.StepAttempt(
            routes[event], name, key.seller_id, key.subscription.account_id, key.id, new_id("req"), list
        )
        outcome = last_outcome if number == len(steps) else Move.Outcome.MADE
        note = "" if outcome == Move.Outcome.MADE else "A sample of a step that got no response."
        transitions.finish_step(attempt, *transitions.begin_step(attempt), outcome, name=None, note=note)


def fill(operator: Seller, now: datetime) -> str:
    """Create the sample instances, subscriber and trusted gateway, and return the gateway's secret."""
    left, right = _keys("Sample Club", "club", {"Left table": "player", "Right table": "player"}, now)
    _take_steps("match", "sample-game", (left, "join"), (right, "join"), (left, "ping"), (right, "pong"))
    user, support, engineer = _keys(
        "Sample Office", "office", {"Reception": "end_user", "Desk": "support", "Lab": "engineer"}, now
    )
    opening = ((user, "report"), (support, "assign"), (engineer, "fix"))
    _take_steps("incident", "sample-1", *opening, (user, "confirm"), (support, "close"))
    _take_steps("incident", "sample-2", *opening, last_outcome=Move.Outcome.UNKNOWN)

    subscription = Subscription.objects.get(account__email=CUSTOMER_EMAIL)
    create_subscriber(
        subscription, external_ids=[PHONE], user="Sample subscriber", unit="Research", as_staff=True, by=DEMO
    )
    carrier = GatewayFields(name="Sample Carrier", plugin="msisdn", options={"header": "X-MSISDN"}, network_type="4g")
    return create_gateway(operator, carrier, by=DEMO)[1]
