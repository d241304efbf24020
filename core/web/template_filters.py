"""Template filters that write values as people do."""

from datetime import UTC, date, datetime

from django import template
from django.template.defaultfilters import stringfilter
from django.urls import reverse
from django.utils.dateformat import format as format_date
from django.utils.html import format_html
from django.utils.translation import gettext, pgettext

from core.values import durations, languages, quantities

CODE_CONTEXT = "code"

register = template.Library()
register.simple_tag(languages.current_language, name="current_language")
register.simple_tag(lambda: languages.LANGUAGES.items(), name="all_languages")
register.filter("quantity", quantities.grouped)
register.filter("duration", durations.in_words)


@register.filter
def day(moment: datetime) -> str:
    return format_date(moment.astimezone(UTC), pgettext("date format", "j M Y"))


@register.filter
def short_day(value: date) -> str:
    return format_date(value, pgettext("date format", "j M"))


@register.filter
def moment(value: datetime) -> str:
    return f"{day(value)}, {value.astimezone(UTC):%H:%M} UTC"


@register.filter
@stringfilter
def stored_moment(text: str) -> str:
    """Format a text as `moment` does if it is an ISO 8601 time with a zone. Any other stays as it is."""
    try:
        value = datetime.fromisoformat(text)
        return moment(value) if value.tzinfo else text
    except (ValueError, OverflowError):
        return text


@register.filter
def spaced(name: str) -> str:
    """Format a code as a phrase: key.revoked and rate_limited become Key revoked and Rate limited."""
    return name.replace(".", " ").replace("_", " ").capitalize()


@register.filter
def words(name: str) -> str:
    """Format a code as `spaced` does, and translate it if it is one of ours."""
    return pgettext(CODE_CONTEXT, spaced(name))


@register.filter
def translated(text: str) -> str:
    """Translate a text that was marked with `gettext_noop`. Any other stays as it is."""
    return text and gettext(text)


@register.filter
def line(text: str) -> str:
    """Put users' text on one line, so that it cannot start a paragraph of its own in a mail."""
    return " ".join(text.split())


@register.simple_tag(takes_context=True)
def tab(context: template.Context, page: str, label: str, *sections: str) -> str:
    """Link to a page, and mark the link on that page, below it, and on paths that begin with one of `sections`."""
    url = reverse(page)
    here = context["request"].path
    is_current = here == url or here.startswith((f"{url}/", *sections))
    return format_html('<a href="{}"{}>{}</a>', url, " aria-current=page" if is_current else "", label)


@register.filter
def in_sentence(phrase: str) -> str:
    """Put an English phrase in lower case. Other languages keep their capitals, which German nouns need."""
    return phrase.lower() if languages.current_language() == languages.ENGLISH else phrase
