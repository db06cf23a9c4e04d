"""Installs a new release beside the old, and switches to it only once it has proved itself.

It must pass its self-test, and then start with the board's keys on a spare port. Up to then the
old release runs undisturbed. If the switch or the service's start fails, all is put back.
"""

import argparse
import contextlib
import fcntl
import os
import re
import select
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from flight.files import write_whole
from hil.target import releases, service
from hil.target.releases import PROGRAM, Releases
from hil.target.steps import (
    Changes,
    InstallError,
    RefusedError,
    all_or_nothing,
    fail_on_interruption,
    ignore_interruptions,
    run,
    say,
)

_SECRET_KEY, _ALLOWED = "node.key_secret", "allowed"
_MARK = ".dronav"  # Says that the prefix is ours, and is locked during an install.
_PORTS = 5
_SELF_TEST_LIMIT_S = 3600.0


@dataclass(frozen=True)
class Plan:
    bundle: Path
    keys: Path
    prefix: Path
    port: int
    as_service: bool
    core: int | None

    @property
    def has_systemd(self) -> bool:
        return self.as_service and service.SYSTEMD_MARK.is_dir()

    def launcher(self, *, may_ask_firmware: bool = False) -> list[str]:
        """What goes before the node's program, to give it its user and its cache."""
        user = service.as_user(may_ask_firmware=may_ask_firmware) if self.as_service else []
        return [*user, "env", f"NUMBA_CACHE_DIR={self.prefix / 'cache'}"]

    def node_command(self) -> list[str]:
        command = [str(self.prefix / "venv" / PROGRAM), "--bind", f"tcp://0.0.0.0:{self.port}"]
        command += ["--keys", str(self.prefix / "keys"), "--state", str(self.prefix / "state")]
        return [*command, "--realtime", *([] if self.core is None else ["--core", str(self.core)])]

    def give_to_node(self, *paths: Path) -> None:
        if self.as_service:
            service.hand_over(*paths)


def install(plan: Plan) -> None:
    _check(plan)
    with _owning(plan.prefix), contextlib.chdir(plan.prefix):
        installed = Releases(plan.prefix)
        installed.prune()
        release = installed.next_folder()
        with all_or_nothing() as changes:
            changes.undo.callback(shutil.rmtree, release, ignore_errors=True)
            _prepare_host(plan)
            releases.unpack(plan.bundle, release)
            _self_test(plan, release)
            _try_starting(plan, release)
            ignore_interruptions()  # What remains is short, and ends with one release or the other.
            _take_over(plan, installed, release, changes)
    _report(plan)


def _check(plan: Plan) -> None:
    if not (plan.keys / _SECRET_KEY).is_file() or not any((plan.keys / _ALLOWED).glob("*.key")):
        raise RefusedError("give a folder from `dronav keys`")
    if not re.fullmatch(r"/[\w./-]+", str(plan.prefix), re.ASCII):
        raise RefusedError("the prefix must be a plain absolute path")
    if not 1 <= plan.port <= 65_536 - _PORTS:
        raise RefusedError(f"the port must be from 1 to {65_536 - _PORTS}")
    if plan.core is not None and not 0 <= plan.core < (cores := os.sysconf("SC_NPROCESSORS_CONF")):
        raise RefusedError(f"there is no core {plan.core}: this system's are 0 to {cores - 1}")
    if plan.as_service and os.geteuid():
        raise RefusedError("installing a service needs root")
    is_ours = (plan.prefix / _MARK).exists() or (plan.prefix / "venv" / PROGRAM).exists()
    if not is_ours and plan.prefix.exists() and any(plan.prefix.iterdir()):
        raise RefusedError(f"{plan.prefix} holds something else; choose another prefix")


@contextlib.contextmanager
def _owning(prefix: Path) -> Iterator[None]:
    prefix.mkdir(parents=True, exist_ok=True)
    with (prefix / _MARK).open("a") as mark:
        try:
            fcntl.flock(mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RefusedError(
                f"another install is under way in {prefix}; try again later"
            ) from None
        yield


def _prepare_host(plan: Plan) -> None:
    folders = plan.prefix / "state", plan.prefix / "cache"
    for folder in folders:
        folder.mkdir(exist_ok=True)
    if plan.as_service:
        service.make_user(plan.prefix)
        service.take_the_units_limits()
    plan.give_to_node(*(folder.resolve() for folder in folders))  # Either may link to another disk.


def _add_keys(plan: Plan, folder: Path, changes: Changes) -> None:
    """Ours replace those of the same names, and any others there stay."""

    def copy(source: Path, staged: Path) -> None:
        write_whole(staged, source.read_bytes())
        staged.chmod(0o600)
        plan.give_to_node(staged)

    for each in (folder, folder / _ALLOWED):
        each.mkdir(mode=0o700, exist_ok=True)
    plan.give_to_node(folder)
    for source in (*(plan.keys / _ALLOWED).glob("*.key"), plan.keys / _SECRET_KEY):
        changes.replace(folder / source.relative_to(plan.keys), partial(copy, source))


def _self_test(plan: Plan, release: Path) -> None:
    """At a low priority, since the old release may be flying."""
    say("Compiling the kernels and testing them. This takes minutes.")
    command = ["nice", *plan.launcher(may_ask_firmware=True), str(release / PROGRAM), "--self-test"]
    run("the self-test", *command, timeout_s=_SELF_TEST_LIMIT_S)


def _try_starting(plan: Plan, release: Path) -> None:
    """Start it with the keys that it will have, but on loopback and with a state of its own."""
    scratch = release / "trial"
    scratch.mkdir(mode=0o700)
    if (plan.prefix / "keys").is_dir():
        shutil.copytree(plan.prefix / "keys", scratch / "keys")
    _add_keys(plan, scratch / "keys", Changes())
    plan.give_to_node(scratch)
    command = [*plan.launcher(), str(release / PROGRAM), "--bind", "tcp://127.0.0.1:0"]
    command += ["--keys", str(scratch / "keys"), "--state", str(scratch / "state")]
    with subprocess.Popen(
        [*command, "--exit-with-stdin"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as node:
        assert node.stdout
        try:
            has_spoken = select.select([node.stdout], [], [], service.START_LIMIT_S)[0]
            if not (has_spoken and node.stdout.readline().startswith(b"ready ")):
                raise InstallError("the new release did not start")
            with contextlib.suppress(subprocess.TimeoutExpired):
                status = node.wait(service.SETTLING_S)
                raise InstallError(f"the new release started, and then stopped ({status})")
        finally:
            node.kill()
    shutil.rmtree(scratch)


def _take_over(plan: Plan, installed: Releases, release: Path, changes: Changes) -> None:
    # After a power cut the link must not lead to files that never reached the disk.
    run("writing to the disk", "sync", "--file-system", release)
    if plan.has_systemd:
        service.stop(changes)
    _add_keys(plan, plan.prefix / "keys", changes)
    installed.switch_to(release, changes)
    if plan.as_service:
        service.write_unit(plan.prefix, plan.node_command(), changes)
    if plan.has_systemd:
        service.start(changes)


def _report(plan: Plan) -> None:
    allowed = (plan.prefix / "keys" / _ALLOWED).glob("*.key")
    if kept := [key.name for key in allowed if not (plan.keys / _ALLOWED / key.name).exists()]:
        say(f"These keys were on the board, and may still connect: {', '.join(sorted(kept))}")
    if plan.as_service and service.is_temporary(plan.prefix):
        say(f"warning: {plan.prefix} is in a temporary folder, which the system may empty.", 2)
    if plan.has_systemd:
        say(f"The node is running, on ports {plan.port} to {plan.port + _PORTS - 1}.")
    else:
        say("No service was started. Start the node with:")
        say(f"  {shlex.join([*plan.launcher(), *plan.node_command()])}")


def _read_plan(arguments: Sequence[str] | None) -> Plan:
    parser = argparse.ArgumentParser(
        prog="install.sh", usage="install.sh KEYS [PREFIX [PORT [no-service]]] [--core=N]"
    )
    parser.add_argument("bundle", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("keys", type=Path, help="The folder of keys from `dronav keys`.")
    parser.add_argument(
        "prefix",
        type=Path,
        nargs="?",
        default=Path("/opt/dronav"),
        help="The folder in which to install.",
    )
    parser.add_argument(
        "port", type=int, nargs="?", default=5570, help="The first of the node's five ports."
    )
    parser.add_argument(
        "mode",
        choices=["service", "no-service"],
        nargs="?",
        default="service",
        help="Whether to install and start a systemd service.",
    )
    parser.add_argument("--core", type=int, help="The core to which the node is pinned.")
    given = parser.parse_intermixed_args(arguments)
    return Plan(
        bundle=given.bundle.absolute(),
        keys=given.keys.absolute(),
        prefix=given.prefix,
        port=given.port,
        as_service=given.mode == "service",
        core=given.core,
    )


def main(arguments: Sequence[str] | None = None) -> int:
    plan = _read_plan(arguments)
    os.environ.pop("PYTHONPATH", None)  # It names the bundle, which the node must not import from.
    os.umask(0o022)
    fail_on_interruption()
    try:
        install(plan)
    except RefusedError as refusal:
        say(f"install.sh: {refusal}", 2)
        return 2
    except (InstallError, OSError) as error:
        has_release = os.path.exists(plan.prefix / "venv" / PROGRAM)  # noqa: PTH110
        outcome = "The earlier release stays in place" if has_release else "Nothing was installed"
        say(f"install.sh: {error}. {outcome}.", 2)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
