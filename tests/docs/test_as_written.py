"""The commands of the tutorial and the README, run as written by a user who has no checkout."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from flight.node.link import DEFAULT_PORT
from tests.docs.test_manual import blocks
from tests.programs import summary
from tests.reference import ROOT


def script_of(page):
    """The page's blocks as one shell script. `make` needs a checkout, so its block is left out."""
    return "".join(
        block if language == "sh" else f"python - <<'END'\n{block}END\n"
        for language, block in blocks((ROOT / page).read_text())
        if not block.startswith("make ")
    )


def run_in(folder, script):
    """Any node that the script leaves running is ended with it."""
    command = ["sh", "-e", "-c", f"unset PYTHONPATH\n{script}"]
    with subprocess.Popen(command, cwd=folder, start_new_session=True) as shell:
        try:
            assert shell.wait() == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_the_tutorial_and_the_readme_run_as_written(tmp_path, kind):
    """The git URL gives the last commit."""
    source = f"git+file://{ROOT}"
    if kind == "wheel":
        pip = [sys.executable, "-m", "pip"]
        subprocess.run([*pip, "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
        source = next(tmp_path.glob("*.whl"))

    run_in(tmp_path, f"DRONAV={source}\n{script_of('docs/tutorial.md')}")
    for name in ("near", "real", "near-joint", "compared", "mine"):
        assert summary(tmp_path / name)["trusted"], name
    assert (tmp_path / "mine" / "dro_b_smoothed.oem").exists()
    for example in (ROOT / "docs" / "examples").glob("*.*"):
        assert (tmp_path / "examples" / example.name).exists()

    # The README commands the node on the default port, which must not be somebody else's.
    socket.create_server(("127.0.0.1", DEFAULT_PORT)).close()
    run_in(tmp_path, f". venv/bin/activate\n{script_of('README.md')}")
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 4
