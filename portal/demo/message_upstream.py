"""The demo's AI, MCP, JSON-RPC, GraphQL and SOAP services. Each speaks just enough of its protocol."""

import asyncio
import json
import math
import random
import time
from contextlib import suppress
from typing import Any
from xml.sax.saxutils import escape

from aiohttp import web
from lxml import etree

routes = web.RouteTableDef()

REPLY = "This is a sample reply. No model has read your message."
SECONDS_PER_WORD = 0.05
# Each tool's one argument, and its description.
TOOLS = {"count_words": ("text", "Count the words of a text."), "forecast": ("city", "Make up a city's weather.")}
COMPANIES = [{"symbol": "ACME", "name": "Acme (sample)"}, {"symbol": "SMPL", "name": "Sample Works"}]
DIRECTORY = """
type Company { symbol: String!, name: String! }
type Query { company(symbol: String!): Company, search(text: String!): [Company!]! }
"""
PLAYED = (
    '<soap:Envelope xmlns:soap="http://schemas.xmlsoap.org/soap/envelope/"><soap:Body>'
    '<Played xmlns="urn:pingpong"><game>{game}</game></Played></soap:Body></soap:Envelope>'
)


@routes.post("/chat/completions")
async def chat(request: web.Request) -> web.StreamResponse:
    try:
        asked = json.loads(await request.read())
        words_in = sum(len(str(message["content"]).split()) for message in asked["messages"])
    except (ValueError, LookupError, TypeError):
        return web.json_response({"error": {"message": "Send messages, each with its content."}}, status=400)
    words = REPLY.split()
    usage = {"prompt_tokens": words_in, "completion_tokens": len(words), "total_tokens": words_in + len(words)}
    common = {"id": "sample", "created": int(time.time()), "model": asked.get("model")}
    if not asked.get("stream"):
        choice = {"index": 0, "message": {"role": "assistant", "content": REPLY}, "finish_reason": "stop"}
        return web.json_response(common | {"object": "chat.completion", "choices": [choice], "usage": usage})
    chunks: list[dict[str, Any]] = [{"choices": [{"index": 0, "delta": {"content": f"{word} "}}]} for word in words]
    chunks.append({"choices": [{"index": 0, "delta": {}, "finish_reason": "stop"}]})
    if (asked.get("stream_options") or {}).get("include_usage"):
        chunks.append({"choices": [], "usage": usage})
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
    await response.prepare(request)
    with suppress(ConnectionError):
        for chunk in chunks:
            event = json.dumps(common | {"object": "chat.completion.chunk"} | chunk)
            await response.write(f"data: {event}\n\n".encode())
            await asyncio.sleep(SECONDS_PER_WORD)
        await response.write(b"data: [DONE]\n\n")
    return response


def _call_tool(name: str, arguments: Any) -> dict[str, Any]:
    argument = TOOLS[name][0]
    value = arguments.get(argument) if isinstance(arguments, dict) else None
    if not isinstance(value, str):
        return {"content": [{"type": "text", "text": f"Give '{argument}' as text."}], "isError": True}
    weather = random.Random(value).choice(["Sun", "Rain", "Fog"])
    text = f"{weather} in {value} (sample data)" if name == "forecast" else str(len(value.split()))
    return {"content": [{"type": "text", "text": text}]}


def _mcp_result(method: Any, parameters: Any) -> dict[str, Any] | None:
    if method == "initialize":
        server = {"name": "Sample tools", "version": "1"}
        return {"protocolVersion": "2025-06-18", "capabilities": {"tools": {}}, "serverInfo": server}
    if method == "tools/list":
        tools = [
            {
                "name": name,
                "description": description,
                "inputSchema": {"type": "object", "properties": {argument: {"type": "string"}}, "required": [argument]},
            }
            for name, (argument, description) in TOOLS.items()
        ]
        return {"tools": tools}
    if method == "tools/call" and parameters["name"] in TOOLS:
        return _call_tool(parameters["name"], parameters.get("arguments"))
    return {} if method == "ping" else None


@routes.post("/mcp")
async def mcp(request: web.Request) -> web.Response:
    message = json.loads(await request.read())
    if not isinstance(message, dict):
        return web.Response(status=400, text="This server takes no batches.")
    if "id" not in message:
        return web.Response(status=202)
    result = _mcp_result(message.get("method"), message.get("params"))
    outcome = {"error": {"code": -32601, "message": "Method not found"}} if result is None else {"result": result}
    return web.json_response({"jsonrpc": "2.0", "id": message["id"], **outcome})


def _calculate(message: dict[str, Any]) -> dict[str, Any]:
    numbers = message.get("params")
    outcome: dict[str, Any] = {"error": {"code": -32602, "message": "Give a list of whole numbers."}}
    if isinstance(numbers, list) and all(isinstance(number, int) for number in numbers):
        outcome = {"result": math.prod(numbers) if message["method"] == "multiply" else sum(numbers)}
    return {"jsonrpc": "2.0", "id": message["id"], **outcome}


@routes.post("/rpc")
async def calculator(request: web.Request) -> web.Response:
    asked = json.loads(await request.read())
    is_batch = isinstance(asked, list)
    results = [_calculate(message) for message in (asked if is_batch else [asked]) if "id" in message]
    if not results:
        return web.Response(status=204)
    return web.json_response(results if is_batch else results[0])


@routes.post("/graphql")
async def directory(request: web.Request) -> web.Response:
    import graphql  # noqa: PLC0415 - It would slow the demo's start.

    asked = json.loads(await request.read())
    if not isinstance(asked, dict):
        return web.Response(status=400, text="This server takes no batches.")
    fields = {
        "company": lambda _, symbol: next((one for one in COMPANIES if one["symbol"] == symbol.upper()), None),
        "search": lambda _, text: [one for one in COMPANIES if text.lower() in one["name"].lower()],
    }
    result = graphql.graphql_sync(
        graphql.build_schema(DIRECTORY),
        asked.get("query", ""),
        fields,
        variable_values=asked.get("variables"),
        operation_name=asked.get("operationName"),
    )
    return web.json_response(result.formatted)


@routes.post("/soap")
async def play(request: web.Request) -> web.Response:
    envelope = etree.fromstring(await request.read(), etree.XMLParser(resolve_entities=False))
    game = envelope.findtext("{*}Body/*/{*}game", "")
    return web.Response(text=PLAYED.format(game=escape(game)), content_type="text/xml")
