import asyncio
import gc
import logging
import shutil
import socket
import tempfile
import threading
from datetime import UTC, datetime

import pytest
import time_machine
import uvicorn
import uvloop
from django.conf import settings
from django.core.management.color import no_style
from django.db import connections
from django.test.utils import setup_databases, teardown_databases
from hypothesis import settings as hypothesis_settings

from accounts.models import Seller
from core.redis.connections import client
from gateway.proxy.runtime import Runtime
from portal import database
from portal.server import front, pages, valkey
from tests.support.mail import Mailbox, SmtpServer
from tests.support.shop import Shop, flush_access_log, new_token
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

hypothesis_settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=200)
hypothesis_settings.load_profile("seeded")

pytest_plugins = [
    "tests.support.browser",
    "tests.support.installation",
    "tests.support.planted",
    "tests.support.providers",
    "tests.support.quick",
]

# The thresholds of a real page worker. With Python's own, collecting garbage took a tenth of the suite's time.
gc.set_threshold(50_000, 20, 100)


def pytest_collection_finish():
    """Keep the garbage collector away from the imported modules, which live until the end."""
    gc.freeze()


@pytest.fixture(scope="session")
def stores(django_test_environment, django_db_blocker):
    """Real databases and a real store. Tests commit, because the server reads them on threads of its own."""
    settings.EMAIL_BACKEND = "accounts.mail.backends.EmlFiles"
    django_db_blocker.unblock()
    created = []
    if connections["default"].vendor == "sqlite":
        # As a first start does it, which saves replaying the migrations. PostgreSQL and tests/releases do replay them.
        database.upgrade()
    else:
        created = setup_databases(verbosity=0, interactive=False, serialized_aliases=())
    with valkey.running(settings.HOME, for_serve=True):
        yield
    connections.close_all()
    # PostgreSQL drops no database while a finished thread's connection to it waits to be collected.
    gc.collect()
    teardown_databases(created, verbosity=0)


@pytest.fixture(scope="session")
def server(stores):
    """The product's web worker and page worker, on threads, so that a test can move their clock."""
    with tempfile.TemporaryDirectory() as folder:
        path, stopping = f"{folder}/pages", asyncio.Event()
        # With no lifespan of its own, the page worker shares the web worker's runtime.
        page_worker = uvicorn.Server(pages.configuration(lifespan="off"))
        private = socket.create_server(path, family=socket.AF_UNIX)
        threads = [
            threading.Thread(target=page_worker.run, args=([private],), daemon=True),
            threading.Thread(target=uvloop.run, args=(front.serve(settings.LISTENER, path, stopping),), daemon=True),
        ]
        for thread in threads:
            thread.start()
        eventually(lambda: page_worker.started and Runtime.current)
        yield
        Runtime.current.loop.call_soon_threadsafe(stopping.set)
        page_worker.should_exit = True
        for thread in threads:
            thread.join()


@pytest.fixture
def operator(server, caplog):
    """An empty installation's one seller."""
    seller = Seller.objects.get_or_create(level=0, defaults={"slug": "operator", "name": "Tollhouse"})[0]
    # While the last test's rows were deleted, the upstream monitor may have pinned the version of its operator.
    client().flushall()
    yield seller
    flush_access_log()
    client().flushall()
    for connection in connections.all():
        tables = [name for name in connection.introspection.table_names() if name != "django_migrations"]
        statements = [f'DELETE FROM "{table}"' for table in tables] or connection.ops.sql_flush(no_style(), tables)
        connection.ops.execute_sql_flush(statements)
    shutil.rmtree(settings.HOME.folder("mail"))
    crashes = [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR and record.exc_info]
    # The sample SMTP server logs a client that rightly refuses its certificate.
    crashes = [record for record in crashes if record.name != "mail.log"]
    assert not crashes, "The product logged an exception."


@pytest.fixture
def upstream():
    with Upstream() as running:
        yield running


@pytest.fixture
def shop(operator, upstream):
    """The operator, selling the service `echo` on the plan `basic`."""
    with Shop(settings.PORT, new_token(operator), upstream_url=upstream.url) as opened:
        # In one request, because most tests begin with this.
        echo = {"name": "Echo", "versions": {"v1": {"upstream": upstream.url}}}
        opened.post("catalog", services={"echo": echo}, plans={"basic": {"name": "Basic", "services": ["echo"]}})
        yield opened


@pytest.fixture
def customer(shop):
    return shop.customer()


@pytest.fixture
def mailbox(operator):
    return Mailbox(settings.HOME.folder("mail"), deliver=True)


@pytest.fixture
def smtp():
    with SmtpServer() as running:
        yield running


@pytest.fixture
def clock():
    """Time stands still until a test moves it."""
    with time_machine.travel(datetime(2030, 1, 15, 12, tzinfo=UTC), tick=False) as traveller:
        yield traveller
