"""The first page of the docs, their search, and a guide's page."""

import re
from dataclasses import dataclass
from typing import Any

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import render
from django.urls import reverse

from accounts.access import public
from accounts.viewers import Visit
from core.web.paging import Page, search_text
from licensing.base_urls.lookups import public_url
from portal.guides.rendering import filled, render_guide
from portal.reference.contents import contents_of, matching
from portal.reference.library import Library
from portal.reference.sidebar import sidebar

RESULTS_LISTED = 50
EXCERPT_LENGTH = 140
LONGEST_WORD = 30
# Links' targets, code fences, the rules of tables, and single marks.
MARKUP = re.compile(r"\]\([^()\s]*\)|```\w*|:?--+:?(?= ?\|)|[\[\]#*`|]")


@dataclass(frozen=True, slots=True)
class Result:
    url: str
    title: str
    detail: str
    # Whether the words stand in its heading, and not only in its text.
    is_close: bool
    method: str = ""
    place: str = ""


def _excerpt(text: str, word: str) -> str:
    text = " ".join(MARKUP.sub("", text.replace("|", "| ")).split())
    start = max(text.casefold().find(word) - EXCERPT_LENGTH // 3, 0)
    end = start + EXCERPT_LENGTH
    # Both ends move out to a space, if one is near, so that no word is cut.
    start -= len(text[:start].rpartition(" ")[2][-LONGEST_WORD:])
    end += len(text[end:].partition(" ")[0][:LONGEST_WORD])
    return ("…" if start else "") + text[start:end] + ("…" if end < len(text) else "")


def search(library: Library, text: str) -> list[Result]:
    """Return the guides, versions and operations that have every word, those with all in their heading first."""
    words = text.casefold().split()

    def has_words(searched: str) -> bool:
        folded = searched.casefold()
        return all(word in folded for word in words)

    results = []
    for one in library.guides:
        title, body = filled(one.title, library.seller), filled(one.text, library.seller)
        if has_words(f"{title} {body}"):
            results.append(Result(reverse("guide", args=[one.slug]), title, _excerpt(body, words[0]), has_words(title)))
    for version in library.versions:
        service = version.service
        url, place = reverse("reference", args=[service.slug, version.slug]), f"{service} {version.slug}"
        if has_words(f"{place} {service.slug} {service.description}"):
            results.append(Result(url, place, service.description, has_words(place)))
        results += [
            Result(url + entry.query, entry.path, entry.summary, has_words(entry.heading_text), entry.method, place)
            for entry in matching(contents_of(version, public_url(library.seller, version)), text)
        ]
    return sorted(results, key=lambda result: not result.is_close)


@public
def docs(request: Visit) -> HttpResponse:
    library = Library(request)
    context: dict[str, object] = {"sidebar": sidebar(library)}
    if not (text := search_text(request)):
        return render(request, "portal/docs.html", context)
    page = Paginator(search(library, text), RESULTS_LISTED).get_page(request.GET.get("page"))
    pager: Page[Any] = Page([], page.number - 1 or None, page.number + 1 if page.has_next() else None)
    return render(request, "portal/docs_search.html", context | {"results": page, "page": pager, "text": text})


@public
def guide(request: Visit, slug: str) -> HttpResponse:
    library = Library(request)
    found = library.guide(slug)
    context = {
        "sidebar": sidebar(library),
        "guide": found,
        "title": filled(found.title, request.seller),
        "html": render_guide(found.text, request.seller),
    }
    return render(request, "portal/guide.html", context)
