"""Runs a campaign's jobs on a Dask cluster, whose workers may come, go, freeze or be restarted."""

import pickle
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from ground_sim.analysis.pooling import RunRecord
from ground_sim.common.progress import Progress
from ground_sim.ops.campaign import scheduler
from ground_sim.ops.campaign.plan import Job, Run
from ground_sim.ops.campaign.pools import RunRecords
from ground_sim.ops.campaign.same_code import CODE_SHA256, OtherCodeError, fly_with, loaded_code
from ground_sim.ops.campaign.scheduler import Roster, Scheduler
from ground_sim.ops.campaign.worker import failure

_JOBS_A_THREAD = 4  # Each job holds a table, so the scheduler gets only a few ahead.


class Cluster:
    def __init__(self, address: str, progress: Progress) -> None:
        self._scheduler = Scheduler(address, progress)

    def await_workers(self) -> int:
        """Returns how many jobs can run at once."""
        roster = self._scheduler.await_workers()
        self._require_same_code(roster)
        return roster.threads

    def run(self, jobs: Sequence[Job]) -> RunRecords:
        """Each job checks the code itself, for a worker may join at any time."""
        waiting, futures = deque(jobs), dict[Any, Job]()
        has_news = threading.Event()
        while waiting or futures:
            roster = self._scheduler.await_workers()
            for future in [each for each in futures if each.key in roster.stranded_keys]:
                waiting.appendleft(futures.pop(future))
                future.release()
            while waiting and len(futures) < _JOBS_A_THREAD * roster.threads:
                if (future := self._submit(waiting[0], roster, has_news)) is None:
                    break
                futures[future] = waiting.popleft()
            has_news.wait(scheduler.POLL_S)
            has_news.clear()
            for future in [each for each in futures if each.done()]:
                job = futures.pop(future)
                if (results := self._results(future, job, roster)) is None:
                    waiting.appendleft(job)
                else:
                    yield results

    def close(self) -> None:
        self._scheduler.close()

    def _submit(self, job: Job, roster: Roster, has_news: threading.Event) -> Any:
        """Returns its future, or None if the scheduler has just been lost.

        A Dask worker dies of a task that it cannot unpickle, as one with another dronav may not.
        So the job travels as bytes, to a nested function, which Dask sends whole and not by name.
        """

        def fly(call: bytes) -> Any:
            return pickle.loads(call)()

        call, client = pickle.dumps(partial(fly_with, CODE_SHA256, job)), self._scheduler.client
        preferred = list(roster.working) if roster.silent else None
        try:
            future = client.submit(
                fly, call, pure=False, workers=preferred, allow_other_workers=bool(preferred)
            )
            future.add_done_callback(lambda _: has_news.set())
        except Exception:  # What a closed client raises depends on the release of Dask.
            if self._scheduler.is_connected:
                raise
            return None
        return future

    def _results(self, future: Any, job: Job, roster: Roster) -> dict[Run, RunRecord] | None:
        """None if they were lost with a worker or in a restart, and the job must be flown again."""
        try:
            flown = future.result(timeout=scheduler.SILENCE_S)
        except (TimeoutError, CancelledError):
            return None
        except Exception as error:
            if future.status != "error":  # It is the connection that failed, and not the job.
                return None
            self._require_same_code(roster)  # Names the worker, and finds one with no dronav.
            if isinstance(error, OtherCodeError):
                raise
            return dict.fromkeys(job.runs, failure(error))
        # Dask hands back named tuples as plain ones.
        return {Run(*run): result for run, result in flown.items()}

    def _require_same_code(self, roster: Roster) -> None:
        for worker, answer in self._scheduler.ask_workers(loaded_code, roster).items():
            # An OSError is a worker that has just gone.
            if answer != CODE_SHA256 and not isinstance(answer, OSError):
                detail = "its code differs" if isinstance(answer, str) else repr(answer)
                raise OtherCodeError(
                    f"the Dask worker at {worker} does not have the same dronav as this machine "
                    f"({detail}); install the same one there, and start the worker again"
                )
