"""Template tags that ask what an installation uses, and a filter for rates."""

from django import template
from django.conf import settings

from accounts.models import MailServer
from gateway.models import Session, Subscriber, TrustedGateway, Workflow
from licensing.rates import Rate

register = template.Library()


@register.filter
def as_rate(stored: str) -> Rate | None:
    return Rate.parse(stored)


@register.simple_tag
def uses_subscribers() -> bool:
    return TrustedGateway.objects.exists() or Subscriber.objects.exists()


@register.simple_tag
def uses_sessions() -> bool:
    return Session.objects.exists()


@register.simple_tag
def uses_workflows() -> bool:
    return Workflow.objects.exists()


@register.simple_tag
def mail_reaches_nobody() -> bool:
    return ".smtp." not in settings.EMAIL_BACKEND and not MailServer.objects.exists()
