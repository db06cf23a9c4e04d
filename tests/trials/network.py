"""`make network`: deploy through a real sshd, fail a second deploy, then fly across a cut link.

The ground and the board are two network namespaces joined by a veth pair. The board also has its
own mounts, with private copies of /etc and /opt, so the installer's user and unit leave no trace.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from flight.node.link import LONGEST_CUT_S
from ground_sim.analysis.results.output import SUMMARY, read_json
from ground_sim.cli import terminal
from hil.bundle import build_bundle
from tests.trials.host import DRONAV, await_ready, background, check, fresh, require, run

# From the range kept for documentation, and seen by nothing outside the two namespaces.
_GROUND_IP, _BOARD_IP = "192.0.2.1", "192.0.2.2"
_ADDRESS = f"tcp://{_BOARD_IP}:5570"
_UNIT = "/etc/systemd/system/dronav-flight.service"
_CUT_AFTER_CYCLES, _PACED_CUT_S = 600, 15.0

_BOARD = """
set -e
mount -t tmpfs board "$1/private"
mkdir "$1/private/upper" "$1/private/work"
mount -t overlay board -o "lowerdir=/etc,upperdir=$1/private/upper,workdir=$1/private/work" /etc
cp "$1/host_key" "$1/id.pub" /etc/ssh
for folder in /opt /run /var/log /var/mail; do mount -t tmpfs -o mode=755 board $folder; done
mkdir /run/sshd
exec /usr/sbin/sshd -D -f /dev/null -h /etc/ssh/host_key -o AuthorizedKeysFile=/etc/ssh/id.pub \\
    -o "ListenAddress=$2" -o PasswordAuthentication=no -o PidFile=none
"""


@contextmanager
def _namespaces() -> Iterator[tuple[str, str]]:
    ground, board = (f"dronav-{name}-{os.getpid()}" for name in ("ground", "board"))
    with ExitStack() as stack:
        for name in (ground, board):
            run("ip", "netns", "add", name)
            stack.callback(run, "ip", "netns", "delete", name)
        run(
            "ip",
            "-n",
            ground,
            "link",
            "add",
            "wire",
            "type",
            "veth",
            "peer",
            "wire",
            "netns",
            board,
        )
        for name, address in ((ground, _GROUND_IP), (board, _BOARD_IP)):
            run("ip", "-n", name, "address", "add", f"{address}/24", "dev", "wire")
            for device in ("lo", "wire"):
                run("ip", "-n", name, "link", "set", device, "up")
        yield ground, board


def _service_command(unit: str) -> list[str]:
    """What systemd would run, as the user that it would run it as."""
    keys = dict(line.split("=", 1) for line in unit.splitlines() if "=" in line)
    become = ["setpriv", "--reuid", keys["User"], "--regid", keys["Group"], "--clear-groups"]
    return [*become, "env", keys["Environment"], *shlex.split(keys["ExecStart"])]


def _fly_through_a_cut(
    dronav: list[str], board: str, keys: Path, cut_s: float, *flight: str
) -> int:
    """Returns the run's exit status."""
    access = ["--keys", str(keys)]
    with background([*dronav, *flight, "--target", _ADDRESS, *access]) as ground:
        while ground.poll() is None:
            answer = subprocess.check_output([*dronav, "command", _ADDRESS, "status", *access])
            if (status := json.loads(answer))["running"] and status["cycles"] >= _CUT_AFTER_CYCLES:
                break
        check(ground.poll() is None, f"the link is cut for {cut_s:g} s in mid-flight")
        run("ip", "-n", board, "link", "set", "wire", "down")
        time.sleep(cut_s)
        run("ip", "-n", board, "link", "set", "wire", "up")
        return ground.wait(300)


def _cut_in_lockstep(work: Path, dronav: list[str], board: str) -> None:
    flight = "run", "near", "--days", "20", "--warmup-days", "1", "--out"
    cut, direct = work / "lockstep", work / "direct"
    status = _fly_through_a_cut(dronav, board, work / "keys", LONGEST_CUT_S - 1, *flight, str(cut))
    run(*dronav, *flight, direct, "--transport", "direct", quiet=True)
    hashes = {read_json(each / SUMMARY)["solution_sha256"] for each in (cut, direct)}
    check(status == 0 and len(hashes) == 1, "in lockstep, the run ends in the undisturbed hash")


def _cut_while_paced(work: Path, dronav: list[str], board: str) -> None:
    out = work / "paced"
    flight = (
        "run",
        "near",
        "--days",
        "3",
        "--warmup-days",
        "1",
        "--speed",
        "4000",
        "--out",
        str(out),
    )
    status = _fly_through_a_cut(dronav, board, work / "keys", _PACED_CUT_S, *flight)
    summary = read_json(out / SUMMARY)
    check(
        status == 1 and "lost data" in summary["cut_short_by"], "paced, it says that it lost data"
    )
    events = summary["events"]
    check(events.get("peer_lost", 0) >= 2, "DRO-B declares both peers lost")
    check(events["peer_found"] >= events["peer_lost"] + 2, "and finds them again")
    check(summary["cycles"] == 4321, "no cycle's solution is missing")
    check(
        summary["position_rms_m"] < 50, f"it ends {summary['position_rms_m']:.1f} m from the truth"
    )
    run(*dronav, "replay", out, "--out", work / "replay", quiet=True)
    replayed = read_json(work / "replay" / SUMMARY)["solution_sha256"]
    check(replayed == summary["solution_sha256"], "the fetched recording replays bit for bit")


def _fail_a_second_deploy(deploy: list[str], on_board: list[str]) -> None:
    """While the first release runs, deploy one that passes its self-test but cannot start."""
    colleague = "/opt/dronav/keys/allowed/colleague.key"
    subprocess.run(
        [*on_board, "tee", colleague], input=b"Not a key.", stdout=subprocess.DEVNULL, check=True
    )
    describe = "readlink /opt/dronav/venv; ls /opt/dronav/releases /opt/dronav/keys/allowed"
    survey = [*on_board, "sh", "-c", f"{describe}; cat {_UNIT}"]
    before = subprocess.check_output(survey)
    status = subprocess.run([*deploy, "--port", "6000"], stdin=subprocess.DEVNULL).returncode
    check(status == 1, "a second deploy fails, for a damaged key on the board stops its node")
    check(subprocess.check_output(survey) == before, "the first release, unit and keys stay")
    run(*on_board, "rm", colleague)


def main(work: Path) -> None:
    require(
        {
            "ip": "iproute2",
            "/usr/sbin/sshd": "openssh-server",
            "ssh": "openssh-client",
            "/usr/bin/python3": "python3",
        }
    )
    (fresh(work) / "private").mkdir(parents=True)
    for name in ("host_key", "id"):
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", work / name)
    (work / "known_hosts").write_text(f"{_BOARD_IP} {(work / 'host_key.pub').read_text()}")
    version = "import sys; print('%d.%d' % sys.version_info[:2])"
    python = subprocess.check_output(["/usr/bin/python3", "-c", version], text=True).strip()
    build_bundle(work / "bundle", os.uname().machine, python)  # Here, where an index is in reach.

    with _namespaces() as (ground, board), ExitStack() as stack:
        boot = ["ip", "netns", "exec", board, "sh", "-c", _BOARD, "sh", str(work), _BOARD_IP]
        sshd = stack.enter_context(background(boot))
        on_board = ["nsenter", "--target", str(sshd.pid), "--mount", "--net"]
        dronav, keys = ["ip", "netns", "exec", ground, *DRONAV], ["--keys", str(work / "keys")]
        login = [f"IdentityFile={work / 'id'}", f"UserKnownHostsFile={work / 'known_hosts'}"]
        options = [f"--ssh-option={each}" for each in (*login, "ConnectionAttempts=10")]
        deploy = [*dronav, "deploy", f"root@{_BOARD_IP}", *keys, *options]
        deploy += ["--bundle", str(work / "bundle")]
        run(*deploy)
        if shutil.which("systemd-analyze"):
            run(*on_board, "systemd-analyze", "verify", _UNIT)
            check(True, "systemd-analyze accepts the unit")
        unit = subprocess.check_output([*on_board, "cat", _UNIT], text=True)
        with background([*on_board, *_service_command(unit)]) as node:
            await_ready(node, 60.0)
            _fail_a_second_deploy(deploy, on_board)
            run(*dronav, "command", _ADDRESS, "status", *keys, quiet=True)
            check(node.poll() is None, "the first release has run on, and answers")
        node = stack.enter_context(background([*on_board, *_service_command(unit)]))
        await_ready(node, 60.0)
        check(Path(f"/proc/{node.pid}").stat().st_uid != 0, "it starts again, and not as root")

        run(*dronav, "keys", work / "strangers", quiet=True)
        for name, theirs in (("no key", []), ("other keys", ["--keys", str(work / "strangers")])):
            asking = [*dronav, "command", _ADDRESS, "status", "--timeout", "1", *theirs]
            check(subprocess.run(asking, capture_output=True).returncode == 1, f"{name}: no answer")
        _cut_in_lockstep(work, dronav, board)
        _cut_while_paced(work, dronav, board)
        profile = "profile", "--rate", "200", "--cycles", "1000", "--target", _ADDRESS
        run(*dronav, *profile, *keys, "--out", work / "profile", quiet=True)
        check(read_json(work / "profile" / SUMMARY)["cycles"] == 1000, "it is profiled from afar")


if __name__ == "__main__":
    with terminal.plain_failures():
        main(Path(sys.argv[1]).absolute())
