"""A Dask cluster that is empty, falls apart, or has other code. All of it is on loopback."""

import shutil
import signal
import subprocess
import sys
import threading
from contextlib import closing

import pytest
from distributed import LocalCluster, Worker

from ground_sim.common.errors import RunError
from ground_sim.common.progress import silent
from ground_sim.ops.campaign import same_code
from ground_sim.ops.campaign import scheduler as connection
from ground_sim.ops.campaign.cluster import Cluster
from ground_sim.ops.campaign.plan import Job
from ground_sim.ops.campaign.same_code import OtherCodeError, source_digest
from tests.programs import dronav, started, wait_until
from tests.reference import ROOT


@pytest.fixture
def scheduler(monkeypatch):
    """In this process, with no workers yet."""
    monkeypatch.setattr(connection, "_PATIENCE_S", 2)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, worker_class=Worker, **local) as made:
        yield made


@pytest.fixture
def connected(scheduler):
    with closing(Cluster(scheduler.scheduler_address, silent)) as made:
        yield made


def test_a_scheduler_with_no_workers_ends_the_campaign(scheduler, tmp_path):
    where = "--scheduler", scheduler.scheduler_address, "--out", tmp_path / "out"
    assert "has had no worker for 2 s" in dronav("campaign", "near", *where, status=1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("lost", ["worker", "scheduler"])
def test_a_cluster_that_falls_apart_ends_the_campaign(scheduler, connected, monkeypatch, lost):
    jobs_left, has_ended = iter([lambda: None]), threading.Event()

    def fly_one_then_hang(_):
        next(jobs_left, lambda: has_ended.wait(3))()
        return {}

    monkeypatch.setattr(same_code, "fly_job", fly_one_then_hang)
    scheduler.scale(1)
    wait_until(lambda: scheduler.scheduler.running)
    assert connected.await_workers() > 0
    batches = connected.run([Job([])] * 500)
    assert next(batches) == {}
    if lost == "worker":
        scheduler.sync(scheduler.workers[0].close, executor_wait=False)
    else:
        has_ended.set()
        scheduler.close()
    with pytest.raises(RunError, match="no worker" if lost == "worker" else "stopped answering"):
        list(batches)
    has_ended.set()


def test_a_restarted_cluster_is_given_its_jobs_again(scheduler, connected, monkeypatch):
    monkeypatch.setattr(same_code, "fly_job", lambda _: {})
    scheduler.scale(1)
    batches = connected.run([Job([])] * 30)
    assert next(batches) == {}
    with scheduler.get_client() as operator:
        operator.restart(wait_for_workers=False)
    scheduler.scale(0)
    wait_until(lambda: not scheduler.workers)
    scheduler.scale(1)
    assert len(list(batches)) == 29


def test_a_worker_that_freezes_loses_its_jobs_to_the_other(scheduler, connected, monkeypatch):
    monkeypatch.setattr(connection, "_PATIENCE_S", 40)
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
    worker += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with started([*worker, "--no-nanny", "--nthreads", 1], stderr=subprocess.DEVNULL) as frozen:
        scheduler.scale(1)
        wait_until(lambda: len(scheduler.scheduler.running) == 2)
        frozen.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(connection, "SILENCE_S", 2)
        with pytest.warns(UserWarning, match="worker at .* stopped answering"):
            assert len(list(connected.run([Job([])] * 20))) == 20


@pytest.mark.parametrize("kind", ["edited", "earlier"])
def test_a_worker_with_other_code_is_refused_whenever_it_joins(
    scheduler, connected, monkeypatch, tmp_path, kind
):
    monkeypatch.setattr(connection, "_PATIENCE_S", 40)
    for package in ("flight", "ground_sim"):
        shutil.copytree(ROOT / package, tmp_path / package)
    if kind == "edited":
        with (tmp_path / "ground_sim/common/randomness.py").open("a") as file:
            file.write("EDITED = True\n")
    else:
        (tmp_path / "ground_sim/ops/campaign/same_code.py").unlink()
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
    worker += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with started([*worker, "--no-nanny"], cwd=tmp_path, stderr=subprocess.DEVNULL):
        for attempt in (lambda: list(connected.run([Job([])])), connected.await_workers):
            with pytest.raises(OtherCodeError, match=r"worker at tcp://127.* the same dronav"):
                attempt()


def test_the_codes_digest_follows_its_text_and_not_its_place(tmp_path):
    for place, text in (("a", b"x = 1\n"), ("b", b"x = 1\r\n"), ("c", b"x = 2\n")):
        (tmp_path / place / "package").mkdir(parents=True)
        (tmp_path / place / "package/module.py").write_bytes(text)
    (tmp_path / "b/package/.#module.py").symlink_to("nowhere")
    here, there, edited = (source_digest(tmp_path / place / "package") for place in "abc")
    assert here == there != edited
