"""The demo's APIs, with made-up data. Like any upstream, they know nothing of keys, limits or turns."""

import asyncio
import random
import secrets
import socket
import sys
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from aiohttp import web

from portal.demo import message_upstream
from portal.demo.stand_ins import page
from portal.demo.stand_ins.cards import SampleCards
from portal.demo.stand_ins.sign_in import SampleSignIn
from portal.environment import Home

routes = web.RouteTableDef()


def _price(symbol: str, day: date) -> str:
    usual = random.Random(symbol).uniform(20, 400)
    return f"{usual * random.Random(f'{symbol}{day}').uniform(0.95, 1.05):.2f}"


@routes.get("/status")
async def status(request: web.Request) -> web.Response:
    return web.json_response({"market": "open", "sample_data": True})


@routes.get("/quotes/{symbol}")
async def quote(request: web.Request) -> web.Response:
    symbol = request.match_info["symbol"].upper()
    today = datetime.now(UTC).date()
    return web.json_response({"symbol": symbol, "price": _price(symbol, today), "sample_data": True})


@routes.get("/history/{symbol}")
async def history(request: web.Request) -> web.Response:
    symbol = request.match_info["symbol"].upper()
    today = datetime.now(UTC).date()
    days = [today - timedelta(days=back) for back in range(7)]
    prices = {day.isoformat(): _price(symbol, day) for day in days}
    body = {"symbol": symbol, "prices": prices, "sample_data": True}
    return web.json_response(body, headers={"Tollhouse-Usage": f"rows={len(prices)}"})


@routes.get("/live/{symbol}")
async def live(request: web.Request) -> web.WebSocketResponse:
    symbol = request.match_info["symbol"].upper()
    connection = web.WebSocketResponse()
    await connection.prepare(request)
    with suppress(ConnectionError):
        while not connection.closed:
            price = float(_price(symbol, datetime.now(UTC).date())) * random.uniform(0.999, 1.001)
            await connection.send_json({"symbol": symbol, "price": f"{price:.2f}", "sample_data": True})
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await connection.receive()
    return connection


@routes.post("/games/{game}/{move}")
async def play(request: web.Request) -> web.Response:
    return web.json_response({**request.match_info, "sample_data": True})


@routes.post("/webhook")
async def webhook(request: web.Request) -> web.Response:
    return web.Response(status=204)


@routes.post("/incidents")
async def report(request: web.Request) -> web.Response:
    return web.json_response({"id": secrets.token_hex(4), "sample_data": True}, status=201)


@routes.route("*", "/incidents/{id}")
@routes.post("/incidents/{id}/{step}")
async def handle(request: web.Request) -> web.Response:
    return web.json_response({**request.match_info, "sample_data": True})


if __name__ == "__main__":
    application = web.Application()
    application.add_routes(routes)
    application.add_routes(message_upstream.routes)
    home = Home.open()
    application.add_routes(page.routes)
    application.add_routes(SampleCards(home.path / "sample-cards.json").routes())
    application.add_routes(SampleSignIn(home.public_url()).routes())
    listeners = [socket.socket(fileno=int(descriptor)) for descriptor in sys.argv[1:]]
    web.run_app(application, sock=listeners, shutdown_timeout=1, print=None, access_log=None)
