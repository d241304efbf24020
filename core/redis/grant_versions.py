"""Version stamps, by which a change in SQL reaches the grants that web workers have cached.

A grant records the version of each seller and account that it was compiled from, and every call compares them with
Redis. A version is a random value; bumping deletes it, since a missing version means stale. Each bump is also a row, so
that one which never reached Redis is made up for, and grants need not be compiled again every minute.

Every bump also deletes the *generation*. Versions that were current in one generation stay so for as long as it lasts,
so a call compares that one value in place of its grant's.
"""

import logging
import secrets
from collections.abc import Sequence
from datetime import datetime

from django.db import transaction
from redis import RedisError

from core.models import Bump
from core.redis.connections import SHARDS, client, shard_key

logger = logging.getLogger(__name__)

# A web worker that has not looked for lost bumps for this long admits no call.
CATCH_UP_SECONDS = 60
# Longer than any grant is kept.
VERSION_LIFETIME_SECONDS = 2 * 3600
BATCH = 500
# Every storefront's host name, as one subject.
HOSTS = "hosts"
# The secrets of all imported keys, as one subject.
IMPORTED_KEYS = "imported-keys"


def version_key(shard: int, subject: str) -> str:
    return shard_key(shard, "version", subject)


def generation_key(shard: int) -> str:
    return shard_key(shard, "generation")


def _receipt_key(bump_id: str) -> str:
    return f"tollhouse:bumped:{bump_id}"


def pin(groups: Sequence[tuple[int, Sequence[str]]]) -> list[dict[str, str]]:
    """Return the current versions of each shard's subjects, by Redis key, creating any that are missing.

    Call it before reading SQL, or a change may be missed.
    """
    key_lists = [[version_key(shard, subject) for subject in subjects] for shard, subjects in groups]
    with client().pipeline(transaction=False) as pipeline:
        for keys in key_lists:
            # By name, because a cluster's pipeline has no eval().
            pipeline.execute_command("EVAL", PIN, len(keys), *keys, secrets.token_hex(6), VERSION_LIFETIME_SECONDS)
        return [dict(zip(*pair, strict=True)) for pair in zip(key_lists, pipeline.execute(), strict=True)]


PIN = """
for _, key in ipairs(KEYS) do
  redis.call('SET', key, ARGV[1], 'NX')
  redis.call('EXPIRE', key, ARGV[2])
end
return redis.call('MGET', unpack(KEYS))
"""


def _deliver(bumps: Sequence[Bump]) -> None:
    with client().pipeline(transaction=False) as pipeline:
        for bump in bumps:
            for shard in range(SHARDS):
                pipeline.delete(version_key(shard, bump.subject))
        # After the versions, or one of them could be found current in the new generation.
        for shard in range(SHARDS if bumps else 0):
            pipeline.delete(generation_key(shard))
        # Before any receipt, which in a cluster may reach its server while a deletion fails on another.
        pipeline.execute()
        for bump in bumps:
            pipeline.set(_receipt_key(bump.id), 1, ex=VERSION_LIFETIME_SECONDS)
        pipeline.execute()


def bump_on_commit(subject: str) -> None:
    """Make every cached grant that depends on `subject` stale, once the transaction commits."""
    bump = Bump.objects.create(subject=subject)

    def deliver() -> None:
        try:
            _deliver([bump])
        except RedisError:
            logger.warning("Redis is unreachable: a change to %s may take %d s to apply.", subject, CATCH_UP_SECONDS)

    transaction.on_commit(deliver)


def catch_up(*, forget: bool = False) -> None:
    """Deliver each bump that has no receipt. It only reads SQL, unless it is to `forget` those that are done."""
    after = ""
    while bumps := list(Bump.objects.filter(pk__gt=after).order_by("pk")[:BATCH]):
        receipts = client().mget([_receipt_key(bump.id) for bump in bumps])
        _deliver([bump for bump, receipt in zip(bumps, receipts, strict=True) if not receipt])
        if forget:
            Bump.objects.filter(pk__in=[bump.id for bump in bumps]).delete()
            client().delete(*(_receipt_key(bump.id) for bump in bumps))
        after = bumps[-1].id


def sweep_bumps(now: datetime) -> None:
    catch_up(forget=True)
