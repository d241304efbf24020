"""A throwaway PostgreSQL, on a free port of loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
from psycopg import sql

from tests.support.waiting import free_port, program


class Cluster:
    def __init__(self, folder, binaries):
        self.binaries, self.port, self.is_running = binaries, free_port(), False
        self._folder, self._names = folder, {"postgres"}
        # PostgreSQL refuses to run as root.
        self._as_owner = [program("runuser", "/usr/sbin/runuser"), "-u", "postgres", "--"] if os.getuid() == 0 else []
        if self._as_owner:
            shutil.chown(folder, "postgres")
        self._run("initdb", "-U", "postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")

    def _run(self, name, *arguments):
        command = [*self._as_owner, self.binaries / name, "-D", self._folder / "data", *arguments]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr

    def url(self, name):
        """The database is created when it is first asked for."""
        server = f"postgres://postgres@127.0.0.1:{self.port}"
        if name not in self._names:
            with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
                connection.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
            self._names.add(name)
        return f"{server}/{name}"

    def start(self):
        if not self.is_running:
            options = f"-p {self.port} -k {self._folder} -c listen_addresses=127.0.0.1 -c fsync=off"
            self._run("pg_ctl", "-l", self._folder / "log", "-o", options, "-w", "start")
            self.is_running = True

    def stop(self):
        """Open connections are cut."""
        if self.is_running:
            self._run("pg_ctl", "-m", "fast", "-w", "stop")
            self.is_running = False


@contextmanager
def cluster():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
    binaries = Path(program("initdb", *map(str, debian))).resolve().parent
    # Not under pytest's folder, which the user postgres cannot enter.
    with tempfile.TemporaryDirectory(prefix="tollhouse-postgres-", dir="/tmp") as folder:
        made = Cluster(Path(folder), binaries)
        try:
            made.start()
            yield made
        finally:
            made.stop()
