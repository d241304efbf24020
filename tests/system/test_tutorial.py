import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.waiting import free_port, program

pytestmark = [pytest.mark.no_sql, pytest.mark.thorough]

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", TUTORIAL, re.DOTALL))


def test_the_tutorials_commands_print_what_it_shows(tmp_path):
    program("curl")
    script = blocks("sh").replace("8000", str(free_port())).replace("9000", str(free_port()))
    environment = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "HOME": str(tmp_path)}
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", script],
            cwd=tmp_path,
            env=environment,
            stdout=output,
            stderr=output,
            process_group=0,
        )
    try:
        status = shell.wait(180)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    printed, shown = (tmp_path / "output").read_text(), blocks("text").splitlines()
    assert (status, len(shown)) == (0, 5), printed
    assert re.search(".*".join(f"{re.escape(line)}\n" for line in shown), printed, re.DOTALL), printed
    assert any(b"application/pdf" in mail.read_bytes() for mail in (tmp_path / "data" / "mail").iterdir())
