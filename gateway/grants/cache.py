"""A web worker's grants. A warm call finds its grant here and makes no SQL query."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from datetime import datetime

from gateway.grants.compiling import Compiler
from gateway.grants.grant import Grant
from gateway.sql_threads import SqlThreads
from portal.kit.secrets import hash_secret, is_sealed

MAX_GRANTS = 20_000
MAX_UNKNOWN = 5_000
PUBLIC = "public"


class GrantCache:
    def __init__(self, sql: SqlThreads) -> None:
        self._sql = sql
        self._compiler = Compiler()
        self._grants: OrderedDict[str, Grant] = OrderedDict()
        # Secrets that we once made and no longer know. Kept apart, so that they cannot push out a live grant.
        self._unknown: OrderedDict[str, None] = OrderedDict()
        self._loading: dict[str, asyncio.Task[Grant | None]] = {}

    async def public(self, now: datetime) -> Grant:
        grant = self._cached(PUBLIC, now) or await self._load(PUBLIC, lambda: self._compiler.public_grant(now))
        assert grant is not None
        return grant

    async def for_secret(self, secret: str, public: Grant, now: datetime) -> Grant | None:
        name = hash_secret(secret)
        if grant := self._cached(name, now):
            return grant
        # A flood of made-up keys ends here, at the cost of two hashes and with nothing remembered.
        if name in self._unknown or not is_sealed(secret, public.routes.sealing_key):
            return None
        return await self._load(name, lambda: self._compiler.grant_for(secret, now))

    def forget(self, grant: Grant, secret: str) -> None:
        name = hash_secret(secret) if grant.caller else PUBLIC
        if self._grants.get(name) is grant:
            del self._grants[name]

    def clear(self) -> None:
        self._grants.clear()
        self._unknown.clear()

    def _cached(self, name: str, now: datetime) -> Grant | None:
        grant = self._grants.get(name)
        if grant is None or now >= grant.valid_until:
            return None
        self._grants.move_to_end(name)
        return grant

    async def _load(self, name: str, compile_grant: Callable[[], Grant | None]) -> Grant | None:
        """Calls that miss at the same moment share one load."""
        if name not in self._loading:
            self._loading[name] = asyncio.create_task(self._compile(name, compile_grant))
        return await asyncio.shield(self._loading[name])

    async def _compile(self, name: str, compile_grant: Callable[[], Grant | None]) -> Grant | None:
        try:
            grant = await self._sql.run(compile_grant)
        finally:
            del self._loading[name]
        self._grants.pop(name, None)
        if grant:
            self._grants[name] = grant
        else:
            self._unknown[name] = None
        for entries, bound in ((self._grants, MAX_GRANTS), (self._unknown, MAX_UNKNOWN)):
            if len(entries) > bound:
                entries.popitem(last=False)
        return grant
