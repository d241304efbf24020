"""The product's own settings, on a throwaway data folder. TEST_DATABASE_URL runs the suite on PostgreSQL."""

import atexit
import os
import shutil
import socket
import tempfile
from importlib import import_module

from django.contrib.auth.hashers import Argon2PasswordHasher

LISTENER = socket.create_server(("127.0.0.1", 0), backlog=1024)
PORT = LISTENER.getsockname()[1]

_server = os.environ.get("TEST_DATABASE_URL", "")
_home = tempfile.mkdtemp(prefix="tollhouse-test-")
atexit.register(shutil.rmtree, _home, ignore_errors=True)
# Empty and not absent, so that a developer's .env cannot point the tests at real stores.
os.environ.update(
    dict.fromkeys(
        (
            "REDIS_URL",
            "BROKER_URL",
            "TOLLHOUSE_REDIS_REPLICAS",
            "EMAIL_URL",
            "SECRET_KEY",
            "SECRET_KEY_FALLBACKS",
            "TOLLHOUSE_TRUSTED_PROXIES",
            "TOLLHOUSE_MAIL_FROM",
        ),
        "",
    ),
    DATABASE_URL=_server,
    LOG_DATABASE_URL=f"{_server}_log" if _server else "",
    TOLLHOUSE_HOME=_home,
    TOLLHOUSE_URL=f"http://localhost:{PORT}",
    # Playwright keeps an event loop open in the thread that runs the tests.
    DJANGO_ALLOW_ASYNC_UNSAFE="1",
)

_product = import_module("portal.settings")
vars().update({name: value for name, value in vars(_product).items() if name.isupper()})

for _alias, _database in _product.DATABASES.items():
    if "sqlite" in _database["ENGINE"]:
        _database["OPTIONS"]["init_command"] += ";PRAGMA synchronous=OFF"
    else:
        _database["TEST"] = {"NAME": f"test_tollhouse_{_alias}_{os.getpid()}"}


class CheapArgon2(Argon2PasswordHasher):
    """The product's algorithm at its lowest cost. Tests that start an installation still pay the real one."""

    time_cost = 1
    memory_cost = 8
    parallelism = 1


# Only the cost is replaced: if the product moved to another hasher, the tests would run on that.
PASSWORD_HASHERS = [
    f"{__name__}.CheapArgon2" if hasher.endswith(".Argon2PasswordHasher") else hasher
    for hasher in _product.PASSWORD_HASHERS
]
