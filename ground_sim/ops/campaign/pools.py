"""Runs a campaign's jobs in local processes, each of which is this module.

Those of `multiprocessing` would each import the user's script, and so begin the campaign again.
"""

import os
import pickle
import queue
import select
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import TypeAlias

from ground_sim.analysis.pooling import RunRecord
from ground_sim.common.errors import RunError
from ground_sim.ops.campaign.plan import Job, Run
from ground_sim.ops.campaign.same_code import CODE_SHA256, OtherCodeError, fly_with
from ground_sim.ops.campaign.worker import failure
from ground_sim.ops.node.children import Child

RunRecords: TypeAlias = Generator[dict[Run, RunRecord], None, None]


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], workers: int) -> RunRecords:
    """A worker that is killed fails its own job alone."""
    waiting, busy = deque(jobs), dict[Child, Job]()
    idle = [_new_worker() for _ in range(min(workers, len(jobs)))]
    try:
        while waiting or busy:
            while waiting and idle:
                worker, job = idle.pop(), waiting.popleft()
                busy[worker] = job
                with suppress(RunError):  # Its answer will say that it died.
                    worker.hand((CODE_SHA256, job))
            for worker in select.select(list(busy), [], [])[0]:
                try:
                    answer = worker.take()
                    idle.append(worker)
                except RunError as error:
                    worker.stop()
                    answer = dict.fromkeys(busy[worker].runs, failure(error))
                    idle.append(_new_worker())
                del busy[worker]
                if isinstance(answer, str):
                    raise OtherCodeError(answer)
                yield answer
    finally:
        for worker in (*idle, *busy):
            worker.kill()


def _new_worker() -> Child:
    return Child("worker", __name__)


def _serve() -> None:
    """Answer each job on standard input. End as soon as that closes, even within a job."""
    jobs: queue.SimpleQueue[tuple[str, Job]] = queue.SimpleQueue()

    def read() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # So that nothing that is printed can pass for an answer.
    while True:
        code_sha256, job = jobs.get()
        try:
            pickle.dump(fly_with(code_sha256, job), answers)
        except OtherCodeError as error:
            pickle.dump(str(error), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
