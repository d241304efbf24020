from gateway.models.access_log import AccessEntry, DailyTraffic
from gateway.models.people import ClientId, IdPatterns, Session, Subscriber, TrustedGateway
from gateway.models.workflows import Instance, Move, Workflow

__all__ = [
    "AccessEntry",
    "ClientId",
    "DailyTraffic",
    "IdPatterns",
    "Instance",
    "Move",
    "Session",
    "Subscriber",
    "TrustedGateway",
    "Workflow",
]
