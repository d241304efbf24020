"""The Celery worker and the scheduler."""

import os
import sys
import warnings

from portal.celery import app
from portal.server.supervisor import require_store

# Several jobs wait on other people's servers, and the journal must get its turn meanwhile.
THREADS = 9


def worker() -> None:
    require_store()
    _run_worker()


def scheduler() -> None:
    require_store()
    _run_scheduler()


def _run_worker() -> None:
    os.environ["CELERY_SKIP_CHECKS"] = "1"
    # Celery warns root of pickled tasks; ours are JSON and carry no data.
    warnings.filterwarnings("ignore", "You're running the worker with superuser")
    # Threads: the jobs wait on SQL, Redis and SMTP, and a forked worker would drop its connection pool at each task.
    options = ["--pool=threads", f"--concurrency={THREADS}", "--without-gossip", "--without-mingle"]
    app.worker_main(["--quiet", "worker", *options, "--without-heartbeat"])


def _run_scheduler() -> None:
    # It keeps no file: what is due stands in SQL, so there is nothing to remember.
    app.start(["--quiet", "beat", "--scheduler=celery.beat:Scheduler"])


if __name__ == "__main__":
    {"worker": _run_worker, "scheduler": _run_scheduler}[sys.argv[1]]()
