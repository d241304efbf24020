"""REDIS_URL must mean the same to Celery, redis-py and the gateway's own connection."""

import asyncio
import subprocess
import sys

import pytest
import redis
import trustme
from django.core.exceptions import ImproperlyConfigured

from core.redis import connections
from gateway.admission.limits import scripts
from gateway.admission.limits.redis_pipeline import RedisPipeline
from portal.broker_settings import read_redis_address
from tests.support import servers
from tests.support.waiting import eventually, free_port, program

pytestmark = pytest.mark.no_sql

SEND_A_JOB = "from portal.celery import app; app.tasks['tollhouse.send_mail'].apply_async(retry=False)"


@pytest.fixture
def store(tmp_path):
    authority, port, tls_port = trustme.CA(), free_port(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "root.crt")
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    options = f"--bind 127.0.0.1 --port {port} --tls-port {tls_port} --tls-auth-clients no --unixsocket store.sock"
    files = "--tls-cert-file server.pem --tls-key-file server.pem --requirepass sam;ple"
    with servers.running(tmp_path, tls_port, program("redis-server"), *options.split(), *files.split()) as process:
        process.places = {"port": port, "tls_port": tls_port, "folder": tmp_path}
        with redis.Redis("127.0.0.1", port, db=3, password="sam;ple") as process.client:
            yield process


def send_a_job(installation, store, url):
    environment = installation.environment | {"REDIS_URL": url.format(**store.places)}
    command = [sys.executable, "-c", SEND_A_JOB]
    return subprocess.run(command, env=environment, cwd=installation.folder, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(
    "url", ["redis://:sam;ple@127.0.0.1:{port}?db=3", "unix://:sam%3Bple@{folder}/store.sock?db=3"]
)
def test_celery_uses_the_database_that_the_url_names(installation, store, url):
    assert (send_a_job(installation, store, url).stderr, store.client.llen("tollhouse")) == ("", 1)


def test_celery_uses_a_broker_of_its_own_if_it_is_given_one(installation, store):
    installation.environment["BROKER_URL"] = "redis://:sam%3Bple@127.0.0.1:{port}/3".format(**store.places)
    assert (
        send_a_job(installation, store, "redis://:sam%3Bple@127.0.0.1:{port}/4").stderr,
        store.client.llen("tollhouse"),
    ) == ("", 1)


@pytest.mark.parametrize(
    "url",
    [
        "redis+sentinel://:hunter2@a:1",
        "redis+sentinel://:hunter2@a:1,/main",
        "redis+cluster://:hunter2@a:1/3",
        "redis+cluster://:hunter2@a:x",
    ],
)
def test_a_mistaken_address_is_named_without_its_password(url):
    with pytest.raises(ImproperlyConfigured, match="REDIS_URL cannot be read") as raised:
        read_redis_address("REDIS_URL", url)
    assert "hunter2" not in str(raised.value)


def test_sentinels_may_have_a_password_of_their_own_and_use_tls():
    address = read_redis_address(
        "REDIS_URL", "rediss+sentinel://:a%40b@[::1],two:5/main/2?sentinel_password=c&ssl_ca_certs=/x"
    )
    assert (address.nodes, address.name) == ((("::1", 26379), ("two", 5)), "main")
    assert address.server_options() == {"password": "a@b", "db": 2, "ssl": True, "ssl_ca_certs": "/x"}
    assert address.sentinel_options().items() >= {"password": "c", "ssl": True, "ssl_ca_certs": "/x"}.items()


@pytest.mark.thorough
def test_celery_gives_no_password_to_a_server_whose_certificate_is_unknown(installation, store):
    sent = send_a_job(installation, store, "rediss://:sam%3Bple@localhost:{tls_port}/3")
    assert ("CERTIFICATE_VERIFY_FAILED" in sent.stderr, store.client.llen("tollhouse")) == (True, 0)


@pytest.mark.thorough
def test_a_call_is_admitted_and_recorded_over_tls(installation, store, upstream):
    url = "rediss://:sam%3Bple@localhost:{tls_port}/3?ssl_ca_certs={folder}/root.crt"
    installation.environment["REDIS_URL"] = url.format(**store.places)
    installation.start()
    shop = installation.shop(upstream.url)
    customer = shop.customer()
    assert customer.call().status_code == 200
    eventually(lambda: shop.get(f"subscriptions/{customer.subscription}/usage")["meters"] == {"calls": "1"})


def test_a_connection_to_a_demoted_primary_is_dropped_so_that_its_name_is_looked_up_again(store, settings):
    settings.REDIS_URL, reconnections = "redis://:sam%3Bple@127.0.0.1:{port}".format(**store.places), []

    async def write_twice():
        pipeline = RedisPipeline(on_reconnect=lambda: reconnections.append(1))
        try:
            for _ in range(2):
                with pytest.raises(redis.RedisError):
                    await pipeline.send(scripts.SEED.command(["counter"], 1))
        finally:
            await pipeline.close()

    store.client.replicaof("127.0.0.1", store.places["port"])
    asyncio.run(write_twice())
    assert reconnections == [1]
    with connections.client.__wrapped__() as blocking:
        for write in (lambda: blocking.set("a", 1), lambda: blocking.pipeline().set("a", 1).execute()):
            first = blocking.client_id()
            with pytest.raises(redis.ReadOnlyError):
                write()
            assert blocking.client_id() != first
