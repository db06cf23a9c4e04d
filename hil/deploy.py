"""Puts the bundle on a target over SSH, and runs its installer there."""

import contextlib
import re
import shlex
import shutil
import tarfile
import tempfile
from pathlib import Path

from flight.node import link
from ground_sim.common.errors import InputError, RunError
from ground_sim.common.progress import Progress, silent
from ground_sim.ops.node.client import make_keys
from hil.bundle import CHECKSUMS, add_installer, build_bundle, has_older_installer
from hil.ssh import Ssh, SshError, has_terminal

DEFAULT_PREFIX = "/opt/dronav"
_PROBE = (
    "echo; getconf LONG_BIT; uname -m; "
    """/usr/bin/python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])' || echo none"""
)
_SUDO_PROBE = (
    'echo; if [ "$(id -u)" = 0 ]; then echo root; elif ! command -v sudo; then echo absent; '
    "elif sudo -n true 2>/dev/null; then echo free; else echo password; fi"
)
_UPLOAD = (
    'work=$(mktemp -d) || exit; tar -xf - -C "$work" || { rm -rf "$work"; exit 1; }; '
    'echo; echo "$work"'
)


def deploy(
    ssh: Ssh,
    keys: Path,
    bundle: Path | None = None,
    prefix: str = DEFAULT_PREFIX,
    port: int = link.DEFAULT_PORT,
    as_service: bool = True,
    progress: Progress = silent,
    core: int | None = None,
) -> None:
    """Makes the keys if their folder is new, and a bundle to suit the target if none is given."""
    if not re.fullmatch(r"/[\w./-]+", prefix, re.ASCII):
        raise InputError(f"--prefix must be an absolute path with no spaces, not {prefix!r}")
    if bundle and not (bundle / CHECKSUMS).exists():
        raise InputError(f"{bundle} is not a bundle from `dronav bundle`")
    # A login script may print lines before the probe's three, and a failed probe may print fewer.
    bits, machine, python = ["", "", "", *ssh.ask(_PROBE)][-3:]
    if bits != "64":
        raise InputError(
            f"{ssh.destination} runs a {bits}-bit system, and numba exists only for 64-bit ones: "
            "install 64-bit Raspberry Pi OS"
        )
    sudo = _sudo(ssh) if as_service else []
    if not keys.exists():
        make_keys(keys)
    link.load_key(keys / link.NODE_SECRET_KEY)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as archive:
        if bundle is None:
            progress(f"Building the bundle for {machine}, Python {python}", 0, 1)
            build_bundle(bundle := Path(scratch), machine, python)
        elif has_older_installer(bundle):
            bundle = shutil.copytree(bundle, Path(scratch, "bundle"))
            add_installer(bundle)
        with tarfile.open(fileobj=archive, mode="w", dereference=True) as tar:
            tar.add(bundle, "bundle")
            for name in (link.NODE_SECRET_KEY, link.ALLOWED_KEYS):  # Never the ground's secret.
                tar.add(keys / name, f"keys/{name}")
        archive.seek(0)
        work = ssh.ask(_UPLOAD, archive)[-1]
    arguments = [prefix, str(port), "service" if as_service else "no-service"]
    _install(ssh, work, sudo, arguments if core is None else [*arguments, f"--core={core}"])


def _install(ssh: Ssh, work: str, sudo: list[str], arguments: list[str]) -> None:
    """Run the installer that was uploaded to the folder `work`."""
    installer = shlex.join([*sudo, "sh", f"{work}/bundle/install.sh", f"{work}/keys", *arguments])
    # The upload holds the node's secret key, so it goes however the installer ends.
    remove = shlex.join(["rm", "-rf", work])
    script = f"trap {shlex.quote(remove)} EXIT; trap 'exit 1' HUP INT TERM; {installer}"
    try:
        status = ssh.show(script, on_terminal=sudo == ["sudo"])
    except SshError as error:
        with contextlib.suppress(RunError):
            ssh.ask(remove)
        raise RunError(
            f"{error}. The install may not have finished. Unless the new release has passed its "
            "tests and started, any earlier one stays in place. It is safe to deploy again."
        ) from None
    if status:
        what = "sudo or the installer" if sudo else "the installer"
        raise RunError(f"{what} on {ssh.destination} failed ({status})")


def _sudo(ssh: Ssh) -> list[str]:
    """What to put before a command that needs root. Plain `sudo` needs a terminal.

    sudo asks for any password itself, through ssh, so the password never passes through dronav.
    """
    access = ssh.ask(_SUDO_PROBE)[-1]
    otherwise = "log in as root, or use --no-service --prefix PATH"
    if access == "root":
        return []
    if access == "absent":
        raise InputError(f"the service needs root, and {ssh.destination} has no sudo: {otherwise}")
    if has_terminal():  # Even if sudo is free now, for it may only be remembering a password.
        return ["sudo"]
    if access == "free":
        return ["sudo", "-n"]
    raise InputError(
        f"sudo on {ssh.destination} needs a password, and there is no terminal to ask on: run "
        f"this in a terminal, {otherwise}"
    )
