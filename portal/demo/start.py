import os

from portal.demo.stand_ins import CARDS_PATH
from portal.environment import Home
from portal.server.children import python
from portal.server.supervisor import listen, supervising

# The demo must never touch a real installation's stores, mail or Stripe. Empty, so that no .env file fills them in.
KEPT_AWAY = (
    "DATABASE_URL",
    "LOG_DATABASE_URL",
    "REDIS_URL",
    "BROKER_URL",
    "TOLLHOUSE_REDIS_REPLICAS",
    "EMAIL_URL",
    "SECRET_KEY",
    "SECRET_KEY_FALLBACKS",
    "TOLLHOUSE_URL",
    "TOLLHOUSE_STRIPE_URL",
)


def demo(port: int) -> None:
    os.environ.update(dict.fromkeys(KEPT_AWAY, ""), TOLLHOUSE_HOME=str(Home.open().folder("demo")))
    # Stripe's SDK would otherwise send its requests for the stand-in through a proxy that the environment names.
    os.environ["no_proxy"] = "*"
    with supervising("127.0.0.1", port) as supervisor, listen("127.0.0.1", 0) as one, listen("127.0.0.1", 0) as other:
        descriptors = [one.fileno(), other.fileno()]
        supervisor.home.remember_stripe_stand_in(f"http://127.0.0.1:{one.getsockname()[1]}{CARDS_PATH}")
        supervisor.start_store()
        supervisor.start("sample upstream", python("portal.demo.upstream", *descriptors), descriptors)
        greeting = supervisor.prepare(python("portal.demo", one.getsockname()[1], other.getsockname()[1]))
        supervisor.start_web(1)
        supervisor.start_background()
        supervisor.watch(greeting)
