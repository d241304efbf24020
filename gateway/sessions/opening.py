"""A subscriber's first call opens its session, which counts as a login."""

import asyncio

from accounts.tenancy import seller_scope
from gateway.ledger import charges
from gateway.ledger.book import Book
from gateway.sessions.actions import open_for_subscriber
from gateway.sql_threads import SqlThreads
from gateway.verdict import Verdict


class Opener:
    def __init__(self, book: Book, sql: SqlThreads) -> None:
        self._book, self._sql = book, sql
        self._opening: dict[str, asyncio.Task[None]] = {}

    async def open(self, verdict: Verdict) -> None:
        """Calls that arrive together share one attempt."""
        assert verdict.caller is not None
        if (subscriber_id := verdict.caller.client_id) not in self._opening:
            self._opening[subscriber_id] = asyncio.create_task(self._open(verdict, subscriber_id))
            self._opening[subscriber_id].add_done_callback(lambda _: self._opening.pop(subscriber_id))
        await asyncio.shield(self._opening[subscriber_id])

    async def _open(self, verdict: Verdict, subscriber_id: str) -> None:
        grant, voucher, now = verdict.grant, verdict.voucher, verdict.call.now
        assert grant is not None
        assert voucher is not None

        def take_seat() -> bool:
            with seller_scope(voucher.seller_id):
                kinds = {"device": verdict.device, "network": verdict.network}
                return open_for_subscriber(
                    subscriber_id, shard=grant.shard, idle_seconds=voucher.idle_seconds, **kinds, now=now
                )

        charge, is_opened = charges.charge_for(grant, charges.SESSION, now), False
        await self._book.spend(charge, now)
        try:
            is_opened = await self._sql.run(take_seat)
        finally:
            if not is_opened:
                await self._book.give_back(charge, charge.entry.units)
