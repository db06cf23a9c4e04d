"""The systemd unit, and the user that it runs as."""

import contextlib
import grp
import pwd
import resource
import shlex
import subprocess
import time
from pathlib import Path

from flight.files import write_whole
from hil.target.steps import Changes, InstallError, run, say

USER = "dronav"
NAME = "dronav-flight.service"
UNIT = Path("/etc/systemd/system") / NAME
SYSTEMD_MARK = Path("/run/systemd/system")  # It exists if systemd has booted this system.
# A node with a warm cache must be ready within the first time, and stay up for the second.
START_LIMIT_S, SETTLING_S = 300.0, 2.0
_PRIORITY = 50


def make_user(home: Path) -> None:
    try:
        pwd.getpwnam(USER)
    except KeyError:
        options = "--system", "--user-group", "--shell", "/usr/sbin/nologin"
        run("adding the user", "useradd", *options, "--home-dir", home, USER)


def hand_over(*paths: Path) -> None:
    run("giving the node its files", "chown", "-R", f"{USER}:{USER}", *paths)


def as_user(*, may_ask_firmware: bool = False) -> list[str]:
    """What to put before a command. Only the `video` group may ask a Pi's firmware."""
    groups = ["--clear-groups"]
    if may_ask_firmware and any(group.gr_name == "video" for group in grp.getgrall()):
        groups = ["--groups", "video"]
    return ["setpriv", "--reuid", USER, "--regid", USER, *groups]


def take_the_units_limits() -> None:
    """So that the self-test finds what the service will."""
    limits = {resource.RLIMIT_RTPRIO: _PRIORITY, resource.RLIMIT_MEMLOCK: resource.RLIM_INFINITY}
    for kind, limit in limits.items():
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(kind, (limit, limit))


def is_temporary(prefix: Path) -> bool:
    """Whether PrivateTmp would hide it from the service."""
    paths = prefix, prefix.resolve()
    return any(path.is_relative_to(folder) for path in paths for folder in ("/tmp", "/var/tmp"))


def write_unit(prefix: Path, command: list[str], changes: Changes) -> None:
    text = Path(__file__).with_name(NAME).read_text()
    text = text.replace("@PREFIX@", str(prefix)).replace("@COMMAND@", shlex.join(command))
    text = text.replace("@PRIVATE_TMP@", "no" if is_temporary(prefix) else "yes")
    UNIT.parent.mkdir(parents=True, exist_ok=True)
    changes.replace(UNIT, lambda staged: write_whole(staged, text))


def stop(changes: Changes) -> None:
    """If the changes that follow are undone, a service that was running is started again."""
    was_running = _property("ActiveState") in ("active", "activating")
    changes.undo.callback(_recover, was_running)
    if was_running:
        run("stopping the service", "systemctl", "stop", NAME)


def start(changes: Changes) -> None:
    run("loading the unit", "systemctl", "daemon-reload")
    # Left alone, a node that fails would be restarted for ever.
    changes.undo.callback(subprocess.run, ["systemctl", "stop", NAME])
    try:
        run("starting the service", "systemctl", "start", NAME, timeout_s=START_LIMIT_S)
        process = _property("MainPID")
        time.sleep(SETTLING_S)
        if _property("ActiveState") != "active" or _property("MainPID") != process:
            raise InstallError("the service started, and then stopped")
    except InstallError as error:
        raise InstallError(f"{error}; see `journalctl -u {NAME}`") from None
    run("enabling the service", "systemctl", "--quiet", "enable", NAME)


def _recover(was_running: bool) -> None:
    subprocess.run(["systemctl", "daemon-reload"])
    if was_running and subprocess.run(["systemctl", "start", NAME]).returncode:
        say(f"install.sh: the earlier release did not start again; see `journalctl -u {NAME}`", 2)


def _property(name: str) -> str:
    command = ["systemctl", "show", "--value", f"--property={name}", NAME]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()
