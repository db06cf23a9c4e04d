import json
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.programs import DRONAV, SHORT, dronav, started, summary, wait_until
from tests.studies import paper

SWEEP = ["campaign", "near", *SHORT, "--runs", 2, "--sweep", "link.range_sigma_m=0.5,5"]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    out = tmp_path_factory.mktemp("campaign")
    dronav(*SWEEP, "--workers", 1, "--out", out)
    return out


def hashes(folder):
    return [run["solution_sha256"] for run in summary(folder)["results"]]


def test_runs_are_pooled_and_each_repeats_alone(swept, tmp_path):
    result = summary(swept)
    squares = [run["position_rms_m"] ** 2 for run in result["results"]]
    assert result["runs"] == len(set(hashes(swept))) == 4
    assert result["position_rms_m"] == pytest.approx((sum(squares) / 4) ** 0.5)
    quiet, noisy = result["points"]
    assert noisy["position_rms_m"] > 2 * quiet["position_rms_m"]
    dronav(
        *shlex.split(result["results"][3]["repeat"])[1:], "--transport", "direct", "--out", tmp_path
    )
    assert summary(tmp_path)["solution_sha256"] == hashes(swept)[3]
    assert "other scenarios" in dronav("campaign", "far", "--out", swept, status=2)


def test_an_interrupted_campaign_resumes_and_two_workers_agree_with_one(swept, tmp_path):
    with started(
        [*DRONAV, *SWEEP, "--workers", 1, "--out", tmp_path], stderr=subprocess.PIPE
    ) as first:
        wait_until(lambda: list(tmp_path.glob("runs/*.json")))
        first.send_signal(signal.SIGINT)
        assert "Traceback" not in first.communicate(timeout=60)[1]
    (tmp_path / "runs/point-1-seed-2.json").write_text("{torn")
    dronav(*SWEEP, "--workers", 2, "--out", tmp_path)
    assert 1 <= summary(tmp_path)["resumed"] < 4
    assert hashes(tmp_path) == hashes(swept)


def test_a_failed_run_is_reported_and_not_dropped(tmp_path):
    sweep = "--sweep", "leo.area_to_mass_m2_kg=0.02,100"  # The second re-enters.
    printed = dronav("campaign", "near", *SHORT, "--runs", 1, *sweep, "--out", tmp_path, status=1)
    assert "LEO hits the Earth" in printed
    assert (summary(tmp_path)["runs"], summary(tmp_path)["failed"]) == (2, 1)
    assert "LEO hits the Earth" in (tmp_path / "report.html").read_text()


def test_a_real_dask_cluster_gives_the_same_results(swept, tmp_path):
    dask, contact = Path(sys.executable).with_name("dask"), tmp_path / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    with ExitStack() as stack:
        stack.enter_context(
            started([dask, "scheduler", *local, "--port", 0, "--scheduler-file", contact], **quiet)
        )
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            stack.enter_context(
                started([dask, "worker", address, *local, "--nthreads", 1, "--no-nanny"], **quiet)
            )
        dronav(*SWEEP, "--scheduler", address, "--out", tmp_path / "out")
    assert hashes(tmp_path / "out") == hashes(swept)


def test_make_paper_writes_the_table_and_the_figures(tmp_path):
    paper.main(["paper", "--out", str(tmp_path), "--runs", "1", "--days", "0.2"])
    assert {path.stem for path in tmp_path.glob("figure-*.png")} == {f"figure-{n}" for n in "3456"}
    assert "| near | differential |" in (tmp_path / "table.md").read_text()
