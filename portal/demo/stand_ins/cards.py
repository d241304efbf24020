"""A stand-in for as much of Stripe's API as checkouts, renewals and refunds need. No money moves."""

import json
import time
from pathlib import Path
from typing import Any

from aiohttp import web

from portal.demo.stand_ins import CARDS_PATH, FAILING_CARD, GOOD_CARD
from portal.demo.stand_ins.page import choice_page, chosen

Record = dict[str, Any]

LABELS = {
    GOOD_CARD: f"Sample card ending in {GOOD_CARD}, which always pays",
    FAILING_CARD: f"Sample card ending in {FAILING_CARD}, which works now and is declined from then on",
}
NOTICE = "This page is the demo's stand-in for Stripe. It takes no real card, and no money moves."


def _error(status: int, kind: str, code: str) -> web.Response:
    return web.json_response({"error": {"type": kind, "code": code, "message": NOTICE}}, status=status)


def _card(last_digits: str) -> Record:
    card = {"brand": "sample card", "last4": last_digits}
    return {"id": f"pm_{last_digits}", "object": "payment_method", "type": "card", "card": card}


class SampleCards:
    """The stand-in's routes and records. The records are kept in a file, so that a payment outlasts a restart."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._records: dict[str, Record] = json.loads(file.read_text()) if file.exists() else {}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(f"{CARDS_PATH}/v1/customers", self._create_customer),
            web.post(f"{CARDS_PATH}/v1/checkout/sessions", self._start_checkout),
            web.post(f"{CARDS_PATH}/v1/payment_intents", self._charge),
            web.post(f"{CARDS_PATH}/v1/refunds", self._refund),
            web.get(f"{CARDS_PATH}/v1/refunds", self._list_refunds),
            web.get(f"{CARDS_PATH}/v1/{{kind:.+}}/{{id}}", self._read),
            web.get(f"{CARDS_PATH}/pay/{{id:cs_.+}}", self._show_checkout),
            web.post(f"{CARDS_PATH}/pay/{{id:cs_.+}}", self._finish_checkout),
        ]

    def _save(self) -> None:
        draft = self._file.with_suffix(".new")
        draft.write_text(json.dumps(self._records))
        draft.replace(self._file)

    def _add(self, prefix: str, key: str, kind: str, **fields: Any) -> Record:
        """Store a record. Its id comes from the idempotency key, so a repeated request finds the first one's."""
        record_id = f"{prefix}_{key.replace('-', '_')}"
        record = self._records.setdefault(record_id, {"id": record_id, "object": kind, **fields})
        self._save()
        return record

    def _add_payment(self, key: str, amount: int, currency: str, card: str) -> Record:
        fields = {"amount_received": amount, "currency": currency, "payment_method": _card(card)}
        charge = {"object": "charge", "amount_refunded": 0}
        return self._add("pi", key, "payment_intent", status="succeeded", latest_charge=charge, **fields)

    def _refunds_of(self, payment_id: str) -> list[Record]:
        refunds = (record for record in reversed(self._records.values()) if record["object"] == "refund")
        return [refund for refund in refunds if refund["payment_intent"] == payment_id]

    async def _create_customer(self, request: web.Request) -> web.Response:
        return web.json_response(self._add("cus", request.headers["Idempotency-Key"], "customer"))

    async def _start_checkout(self, request: web.Request) -> web.Response:
        sent = dict(await request.post())
        key = request.headers["Idempotency-Key"]
        session = self._add("cs", key, "checkout.session", status="open", mode=sent["mode"], sent=sent)
        return web.json_response(session | {"url": f"{request.url.origin()}{CARDS_PATH}/pay/{session['id']}"})

    async def _charge(self, request: web.Request) -> web.Response:
        sent = {name: str(value) for name, value in (await request.post()).items()}
        card = sent["payment_method"].removeprefix("pm_")
        if card != GOOD_CARD:
            return _error(402, "card_error", "card_declined")
        key = request.headers["Idempotency-Key"]
        return web.json_response(self._add_payment(key, int(sent["amount"]), sent["currency"], card))

    async def _refund(self, request: web.Request) -> web.Response:
        sent = {name: str(value) for name, value in (await request.post()).items()}
        if (payment := self._records.get(sent["payment_intent"])) is None:
            return _error(404, "invalid_request_error", "resource_missing")
        fields = {"amount": int(sent["amount"]), "currency": payment["currency"], "payment_intent": payment["id"]}
        refund = self._add("re", request.headers["Idempotency-Key"], "refund", status="succeeded", **fields)
        payment["latest_charge"]["amount_refunded"] = sum(one["amount"] for one in self._refunds_of(payment["id"]))
        self._save()
        return web.json_response(refund)

    async def _list_refunds(self, request: web.Request) -> web.Response:
        newest_first = self._refunds_of(request.query["payment_intent"])
        return web.json_response({"object": "list", "data": newest_first, "has_more": False, "url": "/v1/refunds"})

    async def _read(self, request: web.Request) -> web.Response:
        if (record := self._records.get(request.match_info["id"])) is None:
            return _error(404, "invalid_request_error", "resource_missing")
        # Only here, so that the sample history can finish checkouts that it began in the past.
        if record.get("status") == "open" and int(record["sent"]["expires_at"]) < time.time():
            record["status"] = "expired"
            self._save()
        return web.json_response(record)

    def _open_checkout(self, request: web.Request) -> Record:
        if (session := self._records.get(request.match_info["id"])) is None:
            raise web.HTTPNotFound(text="There is no such checkout.")
        if session["status"] != "open":
            raise web.HTTPSeeOther(session["sent"]["cancel_url"])
        return session

    async def _show_checkout(self, request: web.Request) -> web.Response:
        sent = self._open_checkout(request)["sent"]
        purchase = sent.get("line_items[0][price_data][product_data][name]")
        title = purchase or "Save a card"
        return choice_page(title=title, notice=NOTICE, labels=LABELS, back=sent["cancel_url"])

    async def _finish_checkout(self, request: web.Request) -> web.Response:
        card = await chosen(request, LABELS)
        session = self._open_checkout(request)
        sent = session["sent"]
        if session["mode"] == "payment":
            amount, currency = (sent[f"line_items[0][price_data][{part}]"] for part in ("unit_amount", "currency"))
            session["payment_intent"] = self._add_payment(session["id"], int(amount), currency, card)["id"]
        else:
            setup = self._add("seti", session["id"], "setup_intent", status="succeeded", payment_method=_card(card))
            session["setup_intent"] = setup["id"]
        session["status"] = "complete"
        self._save()
        raise web.HTTPSeeOther(sent["success_url"])
