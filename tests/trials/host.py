"""What both trials need of the machine that they run on."""

import os
import select
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from ground_sim.common.errors import RunError

DRONAV = [sys.executable, "-m", "ground_sim.cli"]


def run(*command: str | Path, quiet: bool = False) -> None:
    output = subprocess.DEVNULL if quiet else None
    if status := subprocess.run(command, stdin=subprocess.DEVNULL, stdout=output).returncode:
        raise RunError(f"`{' '.join(map(str, command))[:200]}` failed ({status})")


def require(packages: Mapping[str, str]) -> None:
    """Install the Debian package of each program or file that is missing."""
    if os.geteuid():
        raise RunError("this trial needs root")
    missing = {
        name for want, name in packages.items() if not (shutil.which(want) or Path(want).exists())
    }
    if missing:
        os.environ["DEBIAN_FRONTEND"] = "noninteractive"
        run("apt-get", "update", quiet=True)
        run("apt-get", "install", "--yes", "--no-install-recommends", *sorted(missing), quiet=True)


def fresh(folder: Path) -> Path:
    """Remove what an earlier trial left there."""
    shutil.rmtree(folder, ignore_errors=True)
    return folder


def check(is_true: bool, finding: str) -> None:
    print(f"{'pass' if is_true else 'FAIL'}  {finding}", flush=True)
    if not is_true:
        raise RunError("the trial failed")


@contextmanager
def background(
    command: Sequence[str | Path], **environment: str
) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def await_ready(node: subprocess.Popen[str], timeout_s: float) -> str:
    """The address on the line with which a node says that it is ready."""
    assert node.stdout
    line = node.stdout.readline() if select.select([node.stdout], [], [], timeout_s)[0] else ""
    if not line.startswith("ready "):
        raise RunError("the node did not start")
    return line.split()[1]
