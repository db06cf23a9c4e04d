"""Deploying where sudo wants a password, with stand-ins for ssh, sudo and the installer."""

import os
import pty
import subprocess

import pytest

from tests.programs import DRONAV, dronav, started

# Like the real one, it gives the far end a terminal only with -t.
SSH = """echo "$*" >> "$SEEN/commands"; for last; do :; done
[ "$1" = -t ] && export HAS_TERMINAL=1; eval "$last" """
SUDO = """echo "$*" >> "$SEEN/commands"
if [ "$1" = -n ]; then shift; [ -n "$IS_FREE" ] && exec "$@"; exit 1; fi
[ -n "$HAS_TERMINAL" ] && [ -t 0 ] && read -r typed && [ "$typed" = "open sesame" ] && exec "$@"
exit 1"""


@pytest.fixture
def deploy(tmp_path, monkeypatch):
    """The command's arguments."""
    for name in ("bin", "bundle", "uploads"):
        (tmp_path / name).mkdir()
    for name, script in (("ssh", SSH), ("sudo", SUDO), ("id", "echo 1000")):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    (tmp_path / "bundle/SHA256SUMS").touch()
    (tmp_path / "bundle/install.sh").write_text('ls "$1" > "$SEEN/installed"')
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("SEEN", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "uploads"))
    return ["deploy", "pi@board", "--keys", tmp_path / "keys", "--bundle", tmp_path / "bundle"]


@pytest.mark.parametrize(("typed", "status"), [("open sesame", 0), ("open barley", 1)])
def test_sudo_asks_on_the_terminal_and_the_upload_is_removed(deploy, tmp_path, typed, status):
    ours, theirs = pty.openpty()
    with started([*DRONAV, *deploy], stdin=theirs, stdout=theirs, stderr=subprocess.PIPE) as run:
        os.write(ours, f"{typed}\n".encode())
        complaint = run.communicate(timeout=60)[1]
    os.close(ours)
    os.close(theirs)
    assert (run.returncode, "sudo or the installer" in complaint) == (status, bool(status))
    assert (tmp_path / "installed").exists() == (status == 0)
    assert "BatchMode" not in (tmp_path / "commands").read_text()  # So ssh can ask about the host.
    assert typed not in (tmp_path / "commands").read_text()
    assert not list((tmp_path / "uploads").iterdir())


def test_with_no_terminal_a_password_is_refused_before_any_work(deploy, tmp_path):
    assert "needs a password, and there is no terminal" in dronav(*deploy, status=2)
    assert not (tmp_path / "keys").exists()


def test_sudo_with_no_password_needs_no_terminal(deploy, tmp_path, monkeypatch):
    monkeypatch.setenv("IS_FREE", "1")
    dronav(*deploy)
    assert "node.key_secret" in (tmp_path / "installed").read_text()
    for option in ("BatchMode=yes", "ServerAliveInterval"):
        assert option in (tmp_path / "commands").read_text()
