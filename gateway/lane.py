"""/gw as a plain ASGI lane. Django's handler would buffer bodies and decode paths, and is several times slower."""

import logging
import time
from datetime import UTC, datetime

from gateway import admission
from gateway.calls import UNREADABLE, Call, read_credential
from gateway.proxy import cors
from gateway.proxy.exchange import Exchange
from gateway.runtime import Gateway
from portal.kit.asgi import Receive, Request, Send, send_answer, send_refusal
from portal.kit.refusals import Refusal

logger = logging.getLogger(__name__)

PREFIX = b"/gw/"


def read_call(request: Request) -> Call:
    service, _, rest = request.scope["raw_path"][len(PREFIX) :].decode("latin-1").partition("/")
    version, slash, path = rest.partition("/")
    authorization, api_key = request.header("authorization"), request.header("x-api-key")
    return Call(
        id=request.id,
        now=datetime.now(UTC),
        method=request.scope["method"],
        host=request.header("host"),
        address=request.address,
        credential=UNREADABLE if request.repeats("authorization") else read_credential(authorization, api_key),
        service=service,
        version=version,
        path=slash + path,
        declared_length=int(request.header("content-length") or 0),
        is_websocket="websocket" in request.header("upgrade").lower(),
    )


async def serve(gateway: Gateway, request: Request, receive: Receive, send: Send) -> None:
    started = time.monotonic()
    call, is_preflight = read_call(request), cors.is_preflight(request)
    verdict = await gateway.admission.admit(call, admission.preflight if is_preflight else admission.proxied_call)
    if verdict.upstream:
        verdict.headers |= cors.answer_headers(request, verdict.upstream.cors)
    if verdict.refusal:
        await send_refusal(request, send, verdict.refusal, verdict.headers)
        gateway.log.record(verdict, verdict.refusal.code, verdict.refusal.status, started)
    elif is_preflight:
        await send_answer(request, send, 204, verdict.headers)
    else:
        exchange = Exchange(gateway.client, gateway.admission.book, verdict, request, receive, send)
        try:
            await exchange.run()
        except Exception:
            logger.exception("Proxying %s failed.", call.id)
            await exchange.fail(Refusal("internal_error"))
        finally:
            gateway.log.record(verdict, exchange.outcome, exchange.status, started)
