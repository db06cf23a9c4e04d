"""The bundle and the deployment, against stand-ins. `make network` uses a real sshd."""

import os
import platform
import subprocess
import sys
import zipfile

import pytest

from hil.bundle import pack_flight
from tests.programs import dronav
from tests.reference import ROOT


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a shell script in the place of a program."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def make(name, script):
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)

    make("ssh", 'for last; do :; done; eval "$last"')  # Runs the remote command here.
    return make


def test_the_flight_wheel_holds_no_ground_code(tmp_path):
    pack_flight(tmp_path / "tree", tmp_path, ["numpy==2.0"])
    with zipfile.ZipFile(next(tmp_path.glob("dronav_flight-*.whl"))) as wheel:
        names = wheel.namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"flight", "dronav_flight"}
    assert "flight/core/step.py" in names


def test_a_32_bit_target_is_refused_with_the_reason(tmp_path, stand_in):
    stand_in("getconf", "echo 32")
    printed = dronav("deploy", "pi@board", "--keys", tmp_path / "keys", status=2)
    assert "32-bit system, and numba exists only for 64-bit" in printed
    done = subprocess.run(["sh", ROOT / "hil/target/install.sh"], capture_output=True, text=True)
    assert (done.returncode, "32-bit" in done.stderr) == (2, True)


def test_the_target_gets_its_own_secret_and_never_the_grounds(tmp_path, stand_in):
    (bundle := tmp_path / "bundle").mkdir()
    (bundle / "SHA256SUMS").touch()
    (bundle / "install.sh").write_text(
        f'cd "$1"; shift; (find . -type f; echo "$@") > {tmp_path}/seen'
    )
    where = "--prefix", "/srv/it", "--port", 6000, "--no-service"
    dronav("deploy", "pi@board", "--keys", tmp_path / "keys", "--bundle", bundle, *where)
    seen = set((tmp_path / "seen").read_text().splitlines())
    assert seen == {"./node.key_secret", "./allowed/ground.key", "/srv/it 6000 no-service"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["pi@board; true"], "not an SSH destination"),
        (["pi@board", "--prefix", "/opt/$(true)"], "--prefix must be"),
        (["pi@board", "--bundle", "."], "not a bundle"),
    ],
)
def test_users_text_never_reaches_a_shell(tmp_path, stand_in, arguments, cause):
    assert cause in dronav("deploy", *arguments, "--keys", tmp_path / "keys", status=2)


@pytest.mark.parametrize(
    ("complaint", "advice"),
    [
        ("ssh: connect to host board port 22: Connection refused", ""),
        ("pi@board: Permission denied (publickey).", ""),
        ("Host key verification failed.", "run this in a terminal"),
    ],
)
def test_a_failure_of_ssh_is_told_in_its_own_words(tmp_path, stand_in, complaint, advice):
    stand_in("ssh", f'echo "{complaint}" >&2; exit 255')
    printed = " ".join(dronav("deploy", "pi@board", "--keys", tmp_path / "keys", status=1).split())
    assert f"ssh to pi@board failed: {complaint}" in printed
    assert advice in printed


def test_a_lost_connection_is_named_and_the_upload_is_removed(tmp_path, stand_in, monkeypatch):
    for name in ("bundle", "uploads"):
        (tmp_path / name).mkdir()
    (tmp_path / "bundle/SHA256SUMS").touch()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "uploads"))
    stand_in(
        "ssh", 'for last; do :; done; case $last in *install.sh*) exit 255; esac; eval "$last"'
    )
    options = "--keys", tmp_path / "keys", "--bundle", tmp_path / "bundle", "--no-service"
    assert "ssh lost its connection" in dronav("deploy", "pi@board", *options, status=1)
    assert not list((tmp_path / "uploads").rglob("*.key_secret"))


@pytest.mark.parametrize(
    ("wheel", "cause"), [(b"", "there is no core 4095"), (b"damaged", "the bundle is damaged")]
)
def test_an_older_bundle_goes_through_todays_installer(
    tmp_path, stand_in, monkeypatch, capfd, wheel, cause
):
    (tmp_path / "bundle/wheels").mkdir(parents=True)
    python = "{}.{}".format(*sys.version_info)
    (tmp_path / "bundle/platform").write_text(f"{platform.machine()} {python}\n")
    (tmp_path / "bundle/install.sh").write_text("echo the older installer")
    (tmp_path / "bundle/wheels/a.whl").touch()
    subprocess.run("sha256sum *.sh wheels/* > SHA256SUMS", shell=True, cwd=tmp_path / "bundle")
    (tmp_path / "bundle/wheels/a.whl").write_bytes(wheel)
    monkeypatch.setenv("PYTHON", sys.executable)
    options = "--keys", tmp_path / "keys", "--bundle", tmp_path / "bundle", "--no-service"
    dronav("deploy", "pi@board", *options, "--prefix", tmp_path / "board", "--core", 4095, status=1)
    assert cause in capfd.readouterr().err
