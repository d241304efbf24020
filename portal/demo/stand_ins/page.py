"""The one kind of page that the stand-ins show: a few choices, under a notice that none of it is real."""

from collections.abc import Mapping
from html import escape

from aiohttp import web

routes = web.RouteTableDef()

STYLE = """
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif; }
main { max-width: 28rem; margin: 3rem auto; padding: 0 1rem; }
.notice { padding: 0.75rem 1rem; border: 2px dashed; border-radius: 0.5rem; }
button { display: block; width: 100%; margin: 0.75rem 0; padding: 0.75rem 1rem; font: inherit; text-align: left; }
"""
PAGE = """<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="stylesheet" href="/stand-in.css">
<main>
<p class="notice">{notice}</p>
<h1>{title}</h1>
<form method="post">{buttons}</form>
<p><a href="{back}">Go back</a></p>
</main>
</html>"""
POLICY = "default-src 'none'; style-src 'self'; base-uri 'none'; frame-ancestors 'none'"


@routes.get("/stand-in.css")
async def style(request: web.Request) -> web.Response:
    return web.Response(text=STYLE, content_type="text/css")


def choice_page(*, title: str, notice: str, labels: Mapping[str, str], back: str) -> web.Response:
    """Show a button for each label. Pressing one posts its key, as `choice`, to the same address."""
    buttons = "".join(
        f'<button name="choice" value="{escape(key)}">{escape(label)}</button>' for key, label in labels.items()
    )
    text = PAGE.format(title=escape(title), notice=escape(notice), buttons=buttons, back=escape(back))
    return web.Response(text=text, content_type="text/html", headers={"Content-Security-Policy": POLICY})


async def chosen(request: web.Request, labels: Mapping[str, str]) -> str:
    choice = str((await request.post()).get("choice"))
    if choice not in labels:
        raise web.HTTPBadRequest(text="Press one of the page's buttons.")
    return choice
