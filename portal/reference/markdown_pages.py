"""The docs as Markdown and as llms.txt, for coding tools. Each shows what its page would show the same reader."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from django.http import Http404, HttpResponse
from django.urls import reverse
from django.utils.translation import get_language, gettext

from accounts.access import public
from accounts.models import Seller
from accounts.viewers import Visit
from core.refusals import CODES
from licensing.base_urls.lookups import public_url, public_urls
from licensing.models import Guide, Installation, Operation, Version
from portal.catalog.descriptions.data import as_mapping, as_text
from portal.catalog.openapi import Endpoint, OpenApiDocument
from portal.guides.rendering import filled
from portal.reference.calls import chat_call, sample_call
from portal.reference.contents import contents_of, endpoints_of
from portal.reference.costs import costs_of
from portal.reference.library import Library
from portal.reference.messages import client_addresses
from portal.reference.outline import Outline
from portal.reference.public_spec import public_spec
from portal.reference.schemas import Field

MARKDOWN = "text/markdown; charset=utf-8"
PLAIN_TEXT = "text/plain; charset=utf-8"
# A version with more operations lists them with links, since all of them would not fit into a tool's context.
MOST_IN_FULL = 100


def _response(blocks: Iterable[str], media_type: str = MARKDOWN) -> HttpResponse:
    return HttpResponse("\n\n".join(filter(None, blocks)) + "\n", content_type=media_type)


def _inline(text: str) -> str:
    """Keep a name on one line, and from being read as a link or as HTML."""
    return re.sub(r"([\\\[\]<])", r"\\\1", " ".join(text.split()))


def _link(title: str, url: str, about: str = "") -> str:
    return f"- [{_inline(title)}]({url})" + (f": {_inline(about)}" if about else "")


def _code(text: str, language: str = "") -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text}\n{fence}" if text else ""


def _authentication() -> str:
    return gettext("Send your key's secret with each call, as `Authorization: Bearer YOUR_SECRET`.")


def _version_url(storefront: str, version: Version, name: str = "reference-markdown") -> str:
    return storefront + reverse(name, args=[version.service.slug, version.slug])


def _guide(seller: Seller, guide: Guide) -> Iterator[str]:
    yield f"# {_inline(filled(guide.title, seller))}"
    yield filled(guide.text, seller)


def _fields(fields: list[Field]) -> str:
    lines = []
    for field in fields:
        notes = ", ".join(filter(None, [field.kind, field.place, gettext("required") if field.is_required else ""]))
        description = " ".join(field.description.split())
        lines.append(
            f"- `{field.name}`" + (f" ({notes})" if notes else "") + (f": {description}" if description else "")
        )
    return "\n".join(lines)


def _operation(
    version: Version, described: OpenApiDocument, endpoint: Endpoint, base: str, level: str
) -> Iterator[str]:
    outline = Outline(described, endpoint)
    yield f"{level} {_inline(outline.summary or str(endpoint))}"
    yield f"`{endpoint.method} {base}{outline.plain_path}`"
    yield gettext("This operation is deprecated.") if outline.is_deprecated else ""
    yield gettext("Calls are free, and need no key.") if outline.is_open else ""
    yield outline.description
    if outline.parameters:
        yield f"{level}# {gettext('Parameters')}"
        yield _fields(outline.parameters)
    if outline.body and outline.body.fields:
        yield f"{level}# {gettext('Body')} ({outline.body.media_type})"
        yield _fields(outline.body.fields)
    yield f"{level}# {gettext('Example')}"
    yield _code(sample_call(outline, base, version).curl(), "sh")
    for status, meaning, body in outline.responses:
        heading = gettext("Response %(status)s") % {"status": status}
        yield f"{level}# {gettext('Any other response') if status == 'default' else heading}"
        yield meaning
        if body:
            yield _fields(body.fields)
            yield _code(body.example, "json" if "json" in body.media_type else "")


def _costs(library: Library, version: Version, slug: str) -> Iterator[str]:
    if costs := costs_of(library, version, version.operations.filter(slug=slug).first() or Operation()):
        yield f"## {gettext('Cost')}"
        yield "\n".join(" ".join([f"- {_inline(cost.plan.name)}: {cost.headline}.", *cost.details]) for cost in costs)


def _version(storefront: str, version: Version, base: str) -> Iterator[str]:
    described = public_spec(version, base)
    yield f"# {_inline(version.service.name)} {version.slug}"
    if version.sunset:
        yield gettext("This version takes no calls from %(day)s on.") % {"day": version.sunset.date().isoformat()}
    elif version.deprecated:
        yield gettext("This version is deprecated as of %(day)s.") % {"day": version.deprecated.date().isoformat()}
    yield as_text(as_mapping(described.root.get("info")).get("description"))
    yield gettext("The base URL is `%(url)s`.") % {"url": base} + " " + _authentication()
    yield _link(gettext("OpenAPI file"), _version_url(storefront, version, "description"))
    yield from (f"{purpose} `{address}`" for purpose, address in client_addresses(version, base).items())
    if version.models:
        yield f"## {gettext('Models')}"
        yield "\n".join(f"- {group}: `{', '.join(names)}`" for group, names in version.models.items())
    if chat := chat_call(version, base):
        yield _code(chat.curl(), "sh")
    entries = contents_of(version, base)
    if len(entries) > MOST_IN_FULL:
        url = _version_url(storefront, version)
        yield f"## {gettext('Operations')}"
        yield "\n".join(_link(entry.name, url + entry.query, entry.summary) for entry in entries)
        return
    for endpoint in endpoints_of(version, described, base, with_sample_of="*"):
        yield from _operation(version, described, endpoint, base, "##")


def _all_versions(library: Library) -> str:
    versions = library.versions
    bases = public_urls(library.seller, versions)
    wanted = tuple((one.pk, one.service_id, bases[one.pk]) for one in versions)
    return _written_versions(library.seller.url, wanted, Installation.get().catalog_revision, get_language())


# Each version takes several queries and its whole description, and anyone may ask. The key has all that the text
# depends on, including which versions this reader may see.
@lru_cache(maxsize=16)
def _written_versions(storefront: str, wanted: tuple[tuple[int, str, str], ...], _revision: int, _language: str) -> str:
    blocks: list[str] = []
    for version_id, service_id, base in wanted:
        if version := Version.objects.select_related("service").filter(pk=version_id, service_id=service_id).first():
            blocks += _version(storefront, version, base)
    return "\n\n".join(filter(None, blocks))


def _opening(seller: Seller) -> Iterator[str]:
    yield f"# {_inline(seller.name)}"
    yield f"> {_inline(seller.tagline)}" if seller.tagline else ""
    yield _authentication()


@public
def guide(request: Visit, slug: str) -> HttpResponse:
    return _response(_guide(request.seller, Library(request).guide(slug)))


@public
def reference(request: Visit, slug: str, version_slug: str) -> HttpResponse:
    library = Library(request)
    version = library.version(slug, version_slug)
    base = public_url(request.seller, version)
    if not (asked := request.GET.get("operation")):
        return _response(_version(request.seller.url, version, base))
    described = public_spec(version, base)
    endpoints = endpoints_of(version, described, base, with_sample_of=asked)
    endpoint = next((one for one in endpoints if str(one) == asked), None)
    entry = next((one for one in contents_of(version, base) if one.name == asked), None)
    if endpoint is None or entry is None:
        raise Http404
    blocks = [*_operation(version, described, endpoint, base, "#"), *_costs(library, version, entry.operation)]
    return _response(blocks)


@public
def llms_index(request: Visit) -> HttpResponse:
    """List the docs' Markdown files, in the format of llmstxt.org."""
    library, seller = Library(request), request.seller
    sections = {
        gettext("Guides"): [
            _link(filled(one.title, seller), seller.url + reverse("guide-markdown", args=[one.slug]))
            for one in library.guides
            if one.published
        ],
        gettext("API reference"): [
            _link(f"{one.service} {one.slug}", _version_url(seller.url, one), one.service.description)
            for one in library.versions
        ],
        # Tools know this heading by its English name.
        "Optional": [_link(gettext("All docs in one file, with the error codes"), seller.url + reverse("llms-full"))],
    }
    lists = [f"## {heading}\n\n" + "\n".join(links) for heading, links in sections.items() if links]
    return _response([*_opening(seller), *lists], PLAIN_TEXT)


@public
def llms_full(request: Visit) -> HttpResponse:
    library, seller = Library(request), request.seller

    def blocks() -> Iterator[str]:
        yield from _opening(seller)
        for one in library.guides:
            yield from _guide(seller, one) if one.published else ()
        yield _all_versions(library)
        yield f"# {gettext('Error codes')}"
        yield "\n".join(f"- {status} `{code}`: {gettext(detail)}" for code, (status, detail) in CODES.items())

    return _response(blocks(), PLAIN_TEXT)
