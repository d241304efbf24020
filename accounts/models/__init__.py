from accounts.models.people import Account, Ticket, Token, User
from accounts.models.records import AuditEntry, Delivery, IdempotentAnswer, Mail, Webhook
from accounts.models.sellers import DEEPEST_LEVEL, NAME_LENGTH, Logo, MailServer, Seller, Signup

__all__ = [
    "DEEPEST_LEVEL",
    "NAME_LENGTH",
    "Account",
    "AuditEntry",
    "Delivery",
    "IdempotentAnswer",
    "Logo",
    "Mail",
    "MailServer",
    "Seller",
    "Signup",
    "Ticket",
    "Token",
    "User",
    "Webhook",
]
