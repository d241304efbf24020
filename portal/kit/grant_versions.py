"""How a change in SQL reaches the grants that web workers have cached.

A grant records the version of each seller and account that it was compiled from, and every call compares them
with Redis. A version is a random value; bumping deletes it, since a missing version means stale.
"""

import logging
import secrets
from collections.abc import Sequence

from django.db import transaction
from redis import RedisError

from portal.kit.redis_handle import SHARDS, client, shard_key

logger = logging.getLogger(__name__)

# Cached grants older than this are compiled again, which covers a bump that never reached Redis.
MAX_GRANT_AGE_SECONDS = 60
VERSION_LIFETIME_SECONDS = 3600
# Every storefront's host name, as one subject.
HOSTS = "hosts"


def version_key(shard: int, subject: str) -> str:
    return shard_key(shard, "version", subject)


def pin(shard: int, subjects: Sequence[str]) -> dict[str, str]:
    """The current version of each subject, by Redis key. Call it before reading SQL, or a change can slip between."""
    keys = [version_key(shard, subject) for subject in subjects]
    with client().pipeline() as pipeline:
        for key in keys:
            pipeline.set(key, secrets.token_hex(6), nx=True, ex=VERSION_LIFETIME_SECONDS)
        pipeline.mget(keys)
        return dict(zip(keys, pipeline.execute()[-1], strict=True))


def bump(subject: str) -> None:
    try:
        with client().pipeline(transaction=False) as pipeline:
            for shard in range(SHARDS):
                pipeline.delete(version_key(shard, subject))
            pipeline.execute()
    except RedisError:
        logger.warning("Redis is unreachable: a change to %s may take %d s to apply.", subject, MAX_GRANT_AGE_SECONDS)


def bump_on_commit(subject: str) -> None:
    transaction.on_commit(lambda: bump(subject))
