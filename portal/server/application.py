"""The ASGI application: /gw and /check take the gateway's lane, and everything else goes to Django."""

from django.conf import settings
from django.core.handlers.asgi import ASGIHandler

from gateway import lane
from gateway.runtime import Gateway
from gateway.verdicts import check
from portal.kit.asgi import Message, Receive, Request, Send, send_refusal
from portal.kit.refusals import Refusal

IMPORT_PATHS = ("/api/v1/imports", "/imports/new")
FRAMING = (b"content-length", b"transfer-encoding")


class Application:
    def __init__(self) -> None:
        self._django = ASGIHandler()

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._live(receive, send)
        elif scope["raw_path"].startswith(lane.PREFIX):
            await lane.serve(self._gateway, Request(scope), receive, send)
        elif scope["raw_path"].startswith(check.PREFIX):
            await check.serve(self._gateway, Request(scope), send)
        else:
            await self._hand_to_django(Request(scope), receive, send)

    async def _live(self, receive: Receive, send: Send) -> None:
        await receive()
        async with Gateway() as self._gateway:
            Gateway.serving = self._gateway
            await send({"type": "lifespan.startup.complete"})
            await receive()
            Gateway.serving = None
        await send({"type": "lifespan.shutdown.complete"})

    async def _hand_to_django(self, request: Request, receive: Receive, send: Send) -> None:
        try:
            body = await _bounded_body(request, receive)
        except Refusal as refusal:
            await send_refusal(request, send, refusal, {})
            return
        if body is None:
            return
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        # DRF takes a request with no Content-Length for an empty one.
        headers = [header for header in request.scope["headers"] if header[0] not in FRAMING]
        scope = {
            **request.scope,
            "headers": [*headers, (b"content-length", str(len(body)).encode())],
            "client": (str(request.address or ""), 0),
            "scheme": "https" if settings.HTTPS else request.scheme,
        }
        await self._django(scope, replay, send)  # type: ignore[arg-type]


async def _bounded_body(request: Request, receive: Receive) -> bytes | None:
    """Django would spool a body of any size to disk before it looks at the request. None: the client left."""
    is_import = request.scope["path"] in IMPORT_PATHS
    limit, body = settings.MAX_IMPORT_BYTES if is_import else settings.MAX_REQUEST_BYTES, bytearray()
    while max(len(body), int(request.header("content-length") or 0)) <= limit:
        message = await receive()
        if message["type"] == "http.disconnect":
            return None
        body += message.get("body", b"")
        if not message.get("more_body") and len(body) <= limit:
            return bytes(body)
    raise Refusal("body_too_large", f"Requests to the portal may hold up to {limit:,} bytes. Send a smaller one.")
