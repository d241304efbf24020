"""The environment and the data folder. The supervisor reads them too, so this needs no configured Django."""

import hashlib
import os
import secrets
import tempfile
from dataclasses import dataclass
from pathlib import Path

import environ
from django.core.exceptions import ImproperlyConfigured

DEFAULT_PORT = 8000
MAX_SOCKET_PATH = 100

env = environ.Env()
if Path(".env").is_file():
    env.read_env(".env")


class CommandError(Exception):
    """A command cannot go on. Its message is all that the user sees, so it names the fix."""


def setting(name: str, default: str = "") -> str:
    """Read an environment variable.

    An empty variable counts as unset. `env.str` would take a value that starts with `$` for a reference.
    """
    return os.environ.get(name, "").strip() or default


@dataclass(frozen=True)
class Home:
    """The data folder."""

    path: Path

    @classmethod
    def open(cls) -> "Home":
        path = Path(setting("TOLLHOUSE_HOME", "~/.local/share/tollhouse")).expanduser().resolve()
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise ImproperlyConfigured(f"TOLLHOUSE_HOME: cannot use {path} ({error.strerror}).") from None
        return cls(path)

    def folder(self, name: str) -> Path:
        (self.path / name).mkdir(mode=0o700, exist_ok=True)
        return self.path / name

    def secret_key(self) -> str:
        file = self.path / "secret_key"
        if not file.exists():
            with tempfile.NamedTemporaryFile("w", dir=self.path) as draft:
                draft.write(secrets.token_urlsafe(64))
                draft.flush()
                os.fsync(draft.fileno())
                try:
                    # A link appears whole or not at all, so two first starts agree on one key.
                    os.link(draft.name, file)
                except FileExistsError:
                    return file.read_text().strip()
        return file.read_text().strip()

    def valkey_socket(self) -> Path:
        socket = self.path / "valkey.sock"
        if len(os.fsencode(socket)) <= MAX_SOCKET_PATH:
            return socket
        folder = Path("/tmp") / f"tollhouse-{os.getuid()}-{hashlib.sha256(os.fsencode(self.path)).hexdigest()[:16]}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid != os.getuid() or found.st_mode & 0o077:
            raise ImproperlyConfigured(f"{folder} is not private to this user. Remove it, or shorten TOLLHOUSE_HOME.")
        return folder / "valkey.sock"

    def remember_port(self, port: int) -> None:
        (self.path / "port").write_text(str(port))

    def remember_stripe_stand_in(self, url: str) -> None:
        (self.path / "stripe_stand_in").write_text(url)

    def stripe_stand_in(self) -> str:
        """Return the URL of the demo's stand-in, if this is its folder, so that no command calls the real Stripe."""
        file = self.path / "stripe_stand_in"
        return file.read_text().strip() if file.exists() else ""

    def public_url(self) -> str:
        """Return the operator's URL. Without a setting, it has the port that the server last listened on."""
        file = self.path / "port"
        port = (file.exists() and file.read_text().strip()) or DEFAULT_PORT
        return setting("TOLLHOUSE_URL", f"http://localhost:{port}").rstrip("/").lower()
