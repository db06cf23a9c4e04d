"""This release and the first, each in its own environment, and what a command costs in either."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ground_sim.common.errors import RunError
from tests.trials.host import run

_ROOT = Path(__file__).parents[2]
_FIRST_COMMIT = "2703131"
# A process starts with its parent's peak memory as its own, so a small parent measures it.
_METER = """
import resource, subprocess, sys, time
began_s = time.monotonic()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
wall_s, used = time.monotonic() - began_s, resource.getrusage(resource.RUSAGE_CHILDREN)
print(wall_s, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
sys.exit(status)
"""


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float  # Of all its processes.
    peak_mb: float  # Of the largest.


@dataclass(frozen=True)
class Release:
    python: Path
    sources: str = ""  # Where they are, if they are not installed.

    def start(self, *arguments: str, **variables: str) -> subprocess.Popen[str]:
        """Its Python, which must not find another release in the working folder or on the path."""
        environment = {**os.environ, "PYTHONPATH": self.sources, "PYTHONSAFEPATH": "1", **variables}
        command, pipe = [str(self.python), *arguments], subprocess.PIPE
        return subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, text=True
        )

    def dronav(self, out: Path, *arguments: str, **variables: str) -> Cost:
        """Of the whole command, as a user would time it."""
        command = str(self.python.with_name("dronav")), *arguments, "--out", str(out)
        with self.start("-c", _METER, *command, **variables) as meter:
            figures, complaints = meter.communicate()
        if meter.returncode:
            raise RunError(f"`dronav {' '.join(arguments)}` failed: {complaints[-500:]}")
        return Cost(*map(float, figures.split()))

    def warm_up(self, scratch: Path, scenario: str = "near") -> None:
        """Compile the kernels, and bring the libraries into the disk's cache."""
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            self.dronav(Path(folder, "run"), "run", scenario, "--days", "0.1", "--warmup-days", "0")


THIS_RELEASE = Release(Path(sys.executable), str(_ROOT))


@cache
def first_release() -> Release:
    """In the environment that RELEASE_1 names, or else installed from the repository's history."""
    if given := os.environ.get("RELEASE_1"):
        if not (python := Path(given, "bin", "python").absolute()).exists():
            raise RunError(f"RELEASE_1 must name a virtual environment, and there is no {python}")
        return Release(python)
    folder = _ROOT / "build" / "release-1"
    python, archive = folder / "bin" / "python", folder / "dronav.tar.gz"
    if not (folder / "installed").exists():
        run(sys.executable, "-m", "venv", "--clear", folder)
        run("git", "-C", _ROOT, "archive", "--prefix=dronav/", "--output", archive, _FIRST_COMMIT)
        run(python, "-I", "-m", "pip", "--quiet", "--disable-pip-version-check", "install", archive)
        (folder / "installed").touch()
    return Release(python)
