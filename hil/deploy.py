"""Puts the bundle on a target over SSH, and runs its installer there."""

import re
import shlex
import subprocess
import tarfile
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from flight import link
from ground_sim.client import make_keys
from ground_sim.errors import InputError, RunError
from ground_sim.progress import Progress, silent
from hil.bundle import build_bundle

DEFAULT_PREFIX = "/opt/dronav"
_PROBE = (
    "echo; getconf LONG_BIT; uname -m; "
    """/usr/bin/python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])' || echo none"""
)


@dataclass(frozen=True)
class Ssh:
    destination: str
    options: Sequence[str] = ()  # Each as ssh's -o takes it.

    def run(self, script: str, stdin: IO[bytes] | None = None) -> str:
        """With an input, the script's output goes to ours. Otherwise it is returned."""
        if not re.fullmatch(r"\w[\w.@:%\[\]/-]*", self.destination):
            raise InputError(f"{self.destination!r} is not an SSH destination; write USER@HOST")
        options = [*self.options, "BatchMode=yes", "ConnectTimeout=10"]
        command = ["ssh", *(f"-o{each}" for each in options), "--", self.destination]
        done = subprocess.run(
            [*command, shlex.join(["sh", "-c", script])],
            stdin=stdin or subprocess.DEVNULL,
            stdout=None if stdin else subprocess.PIPE,
            text=True,
        )
        if done.returncode == 255:
            raise RunError(f"ssh could not log in to {self.destination} with a key")
        if done.returncode:
            raise RunError(f"the installer on {self.destination} failed ({done.returncode})")
        return done.stdout or ""


def deploy(
    ssh: Ssh,
    keys: Path,
    bundle: Path | None = None,
    prefix: str = DEFAULT_PREFIX,
    port: int = link.DEFAULT_PORT,
    as_service: bool = True,
    progress: Progress = silent,
) -> None:
    """Makes the keys if their folder is new, and a bundle to suit the target if none is given."""
    if not re.fullmatch(r"/[\w./-]+", prefix, re.ASCII):
        raise InputError(f"--prefix must be an absolute path with no spaces, not {prefix!r}")
    if bundle and not (bundle / "SHA256SUMS").exists():
        raise InputError(f"{bundle} is not a bundle from `dronav bundle`")
    bits, machine, python = ["", "", "", *ssh.run(_PROBE).split()][-3:]
    if bits != "64":
        raise InputError(
            f"{ssh.destination} runs a {bits}-bit system, and numba exists only for 64-bit ones: "
            "install 64-bit Raspberry Pi OS"
        )
    if not keys.exists():
        make_keys(keys)
    link.load_key(keys / link.NODE_SECRET_KEY)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as archive:
        if bundle is None:
            progress(f"Building the bundle for {machine}, Python {python}", 0, 1)
            build_bundle(bundle := Path(scratch), machine, python)
        with tarfile.open(fileobj=archive, mode="w", dereference=True) as tar:
            tar.add(bundle, "bundle")
            for name in (link.NODE_SECRET_KEY, link.ALLOWED_KEYS):  # Never the ground's secret.
                tar.add(keys / name, f"keys/{name}")
        archive.seek(0)
        arguments = shlex.join([prefix, str(port), "service" if as_service else "no-service"])
        sudo = '$([ "$(id -u)" = 0 ] || echo sudo -n)' if as_service else ""
        ssh.run(
            'set -e; work=$(mktemp -d); trap \'rm -rf "$work"\' EXIT; tar -xf - -C "$work"; '
            f'{sudo} sh "$work/bundle/install.sh" "$work/keys" {arguments}',
            archive,
        )
