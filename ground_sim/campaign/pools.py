"""Where jobs run: in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import TypeAlias

from ground_sim.campaign.plan import Job, Run
from ground_sim.campaign.worker import Result, failure, fly_job
from ground_sim.errors import InputError, RunError

Results: TypeAlias = Generator[dict[Run, Result], None, None]
_CONNECT_S, _WORKERS_S = 5, 60


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker() -> None:
    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def run_locally(jobs: Sequence[Job], workers: int) -> Results:
    """Each worker is a pool of its own, so that one that is killed fails its own job alone."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    others, waiting = set(multiprocessing.active_children()), deque(jobs)
    idle = [_new_worker() for _ in range(min(workers, len(jobs)))]
    busy: dict[Future[dict[Run, Result]], tuple[ProcessPoolExecutor, Job]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                worker, job = idle.pop(), waiting.popleft()
                busy[worker.submit(fly_job, job)] = worker, job
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                worker, job = busy.pop(future)
                try:
                    results = future.result()
                except BrokenProcessPool as error:
                    worker, results = _new_worker(), dict.fromkeys(job.runs, failure(error))
                idle.append(worker)
                yield results
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        for worker in (*idle, *(worker for worker, _ in busy.values())):
            worker.shutdown()


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: install dronav's `cluster` extra") from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            self._client.wait_for_workers(1, timeout=_WORKERS_S)
        except TimeoutError:
            self.close()
            raise RunError(f"no worker joined the scheduler at {address}") from None
        self.workers: int = sum(self._client.nthreads().values())

    def run(self, jobs: Sequence[Job]) -> Results:
        import distributed

        futures = {self._client.submit(fly_job, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=self._client.loop):
            job = futures.pop(future)
            try:
                # Dask hands back named tuples as plain ones.
                results = {Run(*run): result for run, result in future.result().items()}
            except Exception as error:  # A lost worker, or one without dronav.
                results = dict.fromkeys(job.runs, failure(error))
            yield results

    def close(self) -> None:
        self._client.close()
