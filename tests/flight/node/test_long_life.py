"""What a node writes and keeps over a long life, and who has the use of it."""

import os
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from flight import recording
from flight.commands import CommandError
from flight.compiler import cache_folders
from flight.node.claim import LEASE_S, Claim
from flight.node.saver import Saver
from flight.recording import checkpoint
from flight.recording.state_folder import Storage
from tests.flights import clean_inputs, event_names
from tests.programs import started
from tests.reference import ROOT

STEP_NS, YEAR_CYCLES = 60 * 10**9, 525_960


def fly(storage, task, frames):
    saver, cycler = Saver(storage), SimpleNamespace(task=task, stored_pacing=lambda: None)
    storage.begin_segment(0, task, None, new_flight=True)
    for cycle, pair in enumerate(frames):
        for link, frame in enumerate(pair):
            task.receive(link, frame)
            storage.record(link, 0, frame)
        storage.record(recording.CYCLE, 0, recording.cycle_payload(task.cycle()))
        storage.settle()
        saver.save(cycle * STEP_NS, cycler)
    storage.close()


def recorded_bytes(state):
    return sum(path.stat().st_size for path in (state / recording.FOLDER).iterdir())


@pytest.mark.parametrize("snapshot_bytes", [10**5, 6 * 10**6])
def test_a_year_writes_under_20_gb_and_a_restart_has_little_to_replay(tmp_path, snapshot_bytes):
    cycles, cycle_bytes, written = 2500, 8000, []
    task = SimpleNamespace(snapshot=lambda: bytes(snapshot_bytes))
    storage, cycler = Storage(tmp_path), SimpleNamespace(task=task, stored_pacing=lambda: None)
    saver = Saver(storage)
    storage.begin_segment(0, task, None, new_flight=True)
    for cycle in range(cycles):
        storage.record(recording.CYCLE, 0, bytes(cycle_bytes))
        storage.settle()
        if saver.save(cycle * STEP_NS, cycler):
            written.append(cycle)
    storage.close()
    total_bytes = recorded_bytes(tmp_path) + len(written) * snapshot_bytes
    assert total_bytes / cycles * YEAR_CYCLES < 20e9
    spans = [stop - first for first, stop in zip([0, *written], [*written, cycles], strict=True)]
    assert max(spans) * cycle_bytes < snapshot_bytes + 300_000


def test_old_segments_and_flights_are_pruned_with_an_event(tmp_path):
    inputs, limit_bytes = clean_inputs(), 2 * 10**6
    for count in (10, 1400):
        fly(Storage(tmp_path, limit_bytes), task := inputs.task(), inputs.frames[:count])
    assert limit_bytes / 4 < recorded_bytes(tmp_path) <= limit_bytes
    assert recording.list_segments(tmp_path / recording.FOLDER)[0] > (2, 1)
    assert "recording_pruned" in event_names(task)

    player = recording.Player()
    entries = recording.Reader(tmp_path / recording.FOLDER)
    replayed = [entry.payload.endswith(frame) for entry in entries if (frame := player.play(entry))]
    assert len(replayed) > 100
    assert all(replayed)
    for name in checkpoint.NAMES:
        (tmp_path / name).unlink()
    storage = Storage(tmp_path)
    assert storage.resume().task.cycle() == task.cycle()
    storage.close()


def test_a_claim_keeps_other_runs_out_until_it_ends_or_lapses():
    now_ns = [0]
    claim = Claim(b"", lambda: now_ns[0])
    with pytest.raises(CommandError, match="middle of a flight"):
        claim.take("first", is_running=True)
    claim.take("first", is_running=False)
    now_ns[0] += 10**15
    claim.admit("first", is_allowed_after_end=False)
    claim = Claim(claim.stored(), lambda: now_ns[0])
    now_ns[0] += (LEASE_S - 1) * 10**9
    with pytest.raises(CommandError, match="another run"):
        claim.take("second", is_running=False)
    now_ns[0] += 2 * 10**9
    claim.take("second", is_running=True)
    with pytest.raises(CommandError, match="not this run's"):
        claim.admit("first", is_allowed_after_end=True)

    claim.end("stop")
    claim.admit("second", is_allowed_after_end=True)
    claim.end("configure")
    with pytest.raises(CommandError, match="ended by `configure`"):
        claim.admit("second", is_allowed_after_end=True)
    claim.take("third", is_running=False)


def in_a_process(code, **options):
    return subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60, **options)


def test_a_cache_goes_only_when_no_install_or_process_has_a_use_for_it(tmp_path):
    def folder(number):
        return tmp_path / f"kernels-{number:016x}"

    def adopt_and_exit(number, sources):
        paths = f"Path({str(folder(number))!r}), Path({str(sources)!r})"
        in_a_process(f"from flight.compiler.cache_folders import Path, adopt; adopt({paths})")

    ours, theirs, long_ago = tmp_path / "ours", tmp_path / "theirs", (0, time.time() - 4e6)
    for path in (ours, theirs):
        path.mkdir()
    for number, name in ((1, "old.nbi"), (2, "thesis.tex"), (3, "recent.nbi")):
        folder(number).mkdir()
        (folder(number) / name).touch()
        if number < 3:
            os.utime(folder(number) / name, long_ago)
    adopt_and_exit(4, theirs)
    adopt_and_exit(4, ours)
    adopt_and_exit(5, ours)
    cache_folders.adopt(folder(6), ours)  # And this process goes on.
    adopt_and_exit(7, ours)
    assert set(tmp_path.iterdir()) == {ours, theirs, *map(folder, (2, 3, 4, 6, 7))}


def test_the_cache_knows_subfolders_and_the_processor(tmp_path):
    shutil.copytree(ROOT / "flight", tmp_path / "flight")
    (source := tmp_path / "flight/core/inner/kernel.py").parent.mkdir()

    def mark(**names):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | names
        code = "from flight.node.host.warmup import _warm_mark; print(_warm_mark())"
        return os.path.split(in_a_process(code, cwd=tmp_path, env=environment))

    source.write_text("ORDER = 1")
    first, elsewhere = mark(NUMBA_CPU_NAME="generic"), mark(NUMBA_CPU_NAME="x86-64")
    assert (first[0] == elsewhere[0], first[1] == elsewhere[1]) == (True, False)
    source.write_text("ORDER = 2")
    assert not set(mark()) & set(first)


def test_a_hang_up_ends_the_node_cleanly_and_a_tilde_is_the_home_folder(tmp_path):
    command = [sys.executable, "-m", "flight.node.main", "--bind", "127.0.0.1:0", "--state=~/state"]
    with started(
        command,
        env=os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": cache_home()},
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as node:
        assert node.stdout.readline().startswith("ready")
        node.send_signal(signal.SIGHUP)
        assert node.wait(30) == 0
    assert (tmp_path / "state").is_dir()


def cache_home():
    return os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111


def test_under_nohup_a_hang_up_stays_ignored():
    code = (
        "import signal; from flight.node.host.lifeline import interrupt, on_interruption\n"
        "signal.signal(signal.SIGHUP, signal.SIG_IGN); on_interruption(interrupt)\n"
        "signal.raise_signal(signal.SIGHUP); print('alive')"
    )
    assert in_a_process(code) == "alive\n"
