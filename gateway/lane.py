"""/gw as a plain ASGI lane. Django's handler would buffer bodies and decode paths, and is several times slower."""

import logging
import time

from gateway import admission
from gateway.calls import read_call
from gateway.proxy import cors
from gateway.proxy.exchange import Exchange
from gateway.runtime import Gateway
from portal.kit.asgi import Receive, Request, Send, send_answer, send_refusal
from portal.kit.refusals import Refusal

logger = logging.getLogger(__name__)

PREFIX = b"/gw/"


async def serve(gateway: Gateway, request: Request, receive: Receive, send: Send) -> None:
    started = time.monotonic()
    call, is_preflight = read_call(request, PREFIX), cors.is_preflight(request)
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
            if verdict.hold:
                verdict.hold.stop_renewing()
            gateway.log.record(verdict, exchange.outcome, exchange.status, started)
