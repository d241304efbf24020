"""Sample games and incidents, and the customers who have them. The steps pass the real rules."""

from core.values.ids import new_id
from gateway.admission.grants.catalog import compile_routes
from gateway.admission.steps import transitions
from gateway.models import Move
from licensing.keys.actions import create_key
from licensing.models import Installation, Key
from portal.demo.customers import DEMO, Customers
from portal.demo.history import Use

# For each key: its role, and the operation that it calls most.
CLUB = {"Left table": ("player", "pingpong/v1/ping"), "Right table": ("player", "pingpong/v1/pong")}
OFFICE = {
    "Reception": ("end_user", "helpdesk/v1/report"),
    "Desk": ("support", "helpdesk/v1/assign"),
    "Lab": ("engineer", "helpdesk/v1/fix"),
}


def _keys(customers: Customers, name: str, plan: str, wanted: dict[str, tuple[str, str]], days: int) -> list[Key]:
    subscription = customers.add_subscription(name, plan, days=days)
    keys = []
    for label, (role, operation) in wanted.items():
        key, _ = create_key(subscription, name=label, roles=[role], by=DEMO, now=subscription.starts_at)
        customers.history.add_calls(key, 12, [Use("POST", operation, {"calls": 1}, 1, 15)])
        keys.append(key)
    customers.past.backdate_audit_trail(subscription.starts_at)
    return keys


def _take_steps(workflow: str, name: str, *steps: tuple[Key, str], last_outcome: str = Move.Outcome.MADE) -> None:
    routes = {route.step.event: route for route in compile_routes(Installation.get()).steps[workflow] if route.step}
    for number, (key, event) in enumerate(steps, 1):
        attempt = transitions.StepAttempt(
            routes[event], name, key.seller_id, key.subscription.account_id, key.id, new_id("req"), list
        )
        outcome = last_outcome if number == len(steps) else Move.Outcome.MADE
        note = "" if outcome == Move.Outcome.MADE else "A sample of a step that got no response."
        transitions.finish_step(attempt, *transitions.begin_step(attempt), outcome, name=None, note=note)


def add_instances(customers: Customers, *, guest: Key, days: int) -> None:
    """Add a club with its games, one of them against another customer's key, and an office with its incidents."""
    left, right = _keys(customers, "Sample Club", "club", CLUB, days)
    _take_steps("match", "sample-game", (left, "join"), (right, "join"), (left, "ping"), (right, "pong"))
    _take_steps("match", "sample-friendly", (guest, "join"), (right, "join"), (guest, "ping"))
    user, support, engineer = _keys(customers, "Sample Office", "office", OFFICE, days)
    opening = ((user, "report"), (support, "assign"), (engineer, "fix"))
    _take_steps("incident", "sample-1", *opening, (user, "confirm"), (support, "close"))
    _take_steps("incident", "sample-2", *opening, last_outcome=Move.Outcome.UNKNOWN)
