"""The installer, with shell scripts in the places of the node and of systemctl."""

import fcntl
import os
import shutil
import signal
import subprocess
import zipfile
from pathlib import Path

import pytest

from ground_sim.ops.node.client import make_keys
from hil.target import installer, releases, service
from tests.programs import started

SOUND = '[ "$1" = --self-test ] || { echo ready tcp://127.0.0.1:1; exec cat; }'
FAULTS = {
    "the self-test failed": "exit 1",
    "did not start": '[ "$1" = --self-test ]',
    "started, and then stopped": '[ "$1" = --self-test ] || { echo ready now; exit 3; }',
    "interrupted by SIGHUP": "kill -HUP $PPID; exec sleep 30",
}
# It keeps the name of the running release in a file, and cannot start one that is called "bad".
SYSTEMCTL = """cd "$(dirname "$0")"
case $* in
start*) name=$(sed -n 's/^# //p' ../board/venv/bin/dronav-flight)
    [ "$name" != bad ] && echo "$name" > running ;;
stop*) rm -f running ;;
*ActiveState*) if [ -e running ]; then echo active; else echo inactive; fi ;;
*enable*) touch enabled ;;
esac"""


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


class Board:
    def __init__(self, folder, monkeypatch):
        self.folder, self.prefix, self._patch = folder, folder / "board", monkeypatch
        self.mode = "no-service"
        make_keys(folder / "keys")

    def install(self, name, behaviour=SOUND, *options, keys="keys"):
        def unpack(bundle, release):
            script(release / releases.PROGRAM, f"# {name}\n{behaviour}")

        self._patch.setattr(releases, "unpack", unpack)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)  # An earlier install leaves it ignored.
        places = [self.folder / "bundle", self.folder / keys, self.prefix]
        return installer.main([*map(str, places), "5570", self.mode, *options])

    def release(self):
        return (self.prefix / "venv" / releases.PROGRAM).read_text().splitlines()[1][2:]

    def contents(self):
        paths = (*self.prefix.rglob("*"), *self.folder.glob("units/*"))
        return {
            path: path.readlink() if path.is_symlink() else path.read_bytes()
            for path in paths
            if (path.is_symlink() or path.is_file()) and path.name != ".dronav"
        }

    def begin_with(self, layout):
        if layout == "linked":
            assert self.install("old") == 0
            return
        script(self.prefix / "venv" / releases.PROGRAM, "# old")  # As releases 1 and 2 left it.
        shutil.copytree(self.folder / "keys", self.prefix / "keys")
        if self.mode == "service":
            script(service.UNIT, "The earlier unit.")
            subprocess.run(["systemctl", "start"], check=True)


@pytest.fixture
def board(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "SETTLING_S", 0.0)
    monkeypatch.delenv("PYTHONPATH", raising=False)  # The installer would, and for good.
    script(tmp_path / "bin/sync", "")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    numbers = signal.SIGHUP, signal.SIGINT, signal.SIGTERM
    handlers, umask = list(map(signal.getsignal, numbers)), os.umask(0o022)
    yield Board(tmp_path, monkeypatch)
    os.umask(umask)
    for number, handler in zip(numbers, handlers, strict=True):
        signal.signal(number, handler)


@pytest.fixture
def systemd(board, tmp_path, monkeypatch):
    """The file that names the release that the service is running."""
    script(tmp_path / "bin/systemctl", SYSTEMCTL)
    monkeypatch.setattr(service, "UNIT", tmp_path / "units" / service.NAME)
    monkeypatch.setattr(service, "SYSTEMD_MARK", tmp_path)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    for name in ("make_user", "hand_over", "take_the_units_limits", "as_user"):
        monkeypatch.setattr(service, name, lambda *_, **__: [])
    board.mode = "service"
    return tmp_path / "bin/running"


@pytest.mark.parametrize("layout", ["linked", "earlier"])
@pytest.mark.parametrize("cause", FAULTS)
def test_a_release_that_fails_changes_nothing(board, monkeypatch, capfd, layout, cause):
    board.begin_with(layout)
    before = board.contents()
    make_keys(board.folder / "other")
    monkeypatch.setattr(service, "SETTLING_S", 30.0)
    assert board.install("new", FAULTS[cause], keys="other") == 1
    complaint = capfd.readouterr().err
    assert (cause in complaint, "The earlier release stays" in complaint) == (True, True)
    assert board.contents() == before


@pytest.mark.parametrize("layout", ["linked", "earlier"])
def test_a_service_that_does_not_start_gives_way_to_the_old_one(board, systemd, layout):
    board.begin_with(layout)
    before = board.contents()
    make_keys(board.folder / "other")
    assert board.install("bad", SOUND, "--core=0", keys="other") == 1
    assert (board.contents(), systemd.read_text()) == (before, "old\n")
    assert board.install("new", SOUND, "--core=0") == 0
    assert systemd.read_text() == "new\n"
    assert "--realtime --core 0\n" in service.UNIT.read_text()


def test_a_first_service_that_does_not_start_leaves_no_unit(board, systemd):
    assert board.install("bad") == 1
    assert (board.contents(), systemd.with_name("enabled").exists()) == ({}, False)


def test_the_sandbox_hides_no_prefix_and_needs_no_folder(board, systemd):
    assert board.install("new") == 0
    unit = service.UNIT.read_text()
    assert f"ReadWritePaths=-{board.prefix}/state -{board.prefix}/cache\n" in unit
    assert ("PrivateTmp=no" in unit) == service.is_temporary(board.prefix)
    prefixes = "/tmp/dronav", "/var/tmp/a/b", "/opt/dronav", "/tmpfs/dronav"
    assert [service.is_temporary(Path(each)) for each in prefixes] == [True, True, False, False]


@pytest.mark.parametrize("layout", ["linked", "earlier"])
def test_state_and_added_keys_stay_and_old_releases_go(board, capfd, layout):
    board.begin_with(layout)
    for name in ("state/checkpoint", "keys/allowed/colleague.key"):
        script(board.prefix / name, "Kept.")
    make_keys(board.folder / "other")
    for name in ("second", "third", "fourth"):
        assert (board.install(name, keys="other"), board.release()) == (0, name)
        assert len(list((board.prefix / "releases").iterdir())) == 2
    assert "may still connect: colleague.key" in capfd.readouterr().out
    assert (board.prefix / "state/checkpoint").exists()
    for name in ("node.key_secret", "allowed/ground.key"):
        installed = board.prefix / "keys" / name
        assert installed.read_bytes() == (board.folder / "other" / name).read_bytes()
        assert installed.stat().st_mode & 0o777 == 0o600


def test_a_release_that_still_runs_is_not_pruned(board):
    board.install("old", '[ "$1" = --self-test ] || { echo ready now; read -r line; }')
    program = (board.prefix / "venv" / releases.PROGRAM).resolve()
    with started([program], stdin=subprocess.PIPE):
        assert [board.install("second"), board.install("third")] == [0, 0]
        assert program.exists()


def test_a_second_install_at_the_same_time_is_refused(board, capfd):
    board.install("old")
    with (board.prefix / ".dronav").open() as mark:
        fcntl.flock(mark, fcntl.LOCK_EX)
        assert (board.install("new"), board.release()) == (2, "old")
    assert "another install is under way" in capfd.readouterr().err


def test_what_a_power_cut_left_is_cleared_up(board):
    script(board.prefix / "releases/0" / releases.PROGRAM, "# old")
    script(board.prefix / "releases/1" / releases.PROGRAM, "# unfinished")
    (board.prefix / ".dronav").touch()
    assert (board.install("new", "exit 1"), board.release()) == (1, "old")
    assert not list((board.prefix / "releases").iterdir())


def test_a_card_without_room_is_not_filled(tmp_path, monkeypatch):
    (tmp_path / "wheels").mkdir()
    with zipfile.ZipFile(tmp_path / "wheels/a.whl", "w", zipfile.ZIP_DEFLATED) as wheel:
        wheel.writestr("zeros", bytes(2 * 10**6))
    usage = shutil.disk_usage(tmp_path)._replace(free=151 * 10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(installer.InstallError, match=r"needs 152 MB .* only 151 MB are free"):
        releases.unpack(tmp_path, tmp_path / "release")
