"""A flight's relative state at any epochs, from its recording.

At a cycle it is that cycle's Solution frame. Anywhere else it is predicted from the cycle before,
for which the recording is played to get the rest of the filter's states.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flight import recording
from flight.compiler.arrays import Bools, Floats, Ints, Structured
from flight.interface import States
from flight.interface.filters import Burn as BurnRecord
from flight.interface.filters import Navigator
from ground_sim.analysis.guidance.frames import in_frame
from ground_sim.analysis.guidance.planned_burns import burns_ahead
from ground_sim.analysis.guidance.prediction import Origin, Predictor
from ground_sim.analysis.results.solutions import Solutions, packed, unpacked
from ground_sim.analysis.results.stored import Result
from ground_sim.astro.timescales import DAY_NS, format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.progress import Progress, silent
from ground_sim.formats.burns import Burn
from ground_sim.ops.recordings import published
from ground_sim.ops.recordings.kept import KeptRecording
from ground_sim.ops.recordings.log import FlightLog

MOST_DAYS_AHEAD = 100  # This keeps a mistyped year from costing an hour.


@dataclass(frozen=True)
class RelativeStates:
    states: Floats
    covariances: Floats
    doubts: list[str]  # Those of the smoothing, as sentences.


class _Predictions:
    """Gathers the states at rising epochs, as the filter of the cycle before each comes by."""

    def __init__(self, epochs_ns: Ints, cycles: Ints) -> None:
        self._epochs_ns, self._cycles, self._predictor = epochs_ns, cycles, Predictor()
        self._states = np.zeros(len(epochs_ns), States.dtype)
        self._starts = np.zeros(len(epochs_ns), States.dtype)
        self._is_found = np.zeros(len(epochs_ns), bool)
        self.wanted_cycles = set(cycles.tolist())

    def add(self, origin: Origin, burns: Structured, relative: Floats | None = None) -> None:
        if origin.cycle in self.wanted_cycles and origin.memory.has_states:
            rows = slice(*np.searchsorted(self._cycles, [origin.cycle, origin.cycle + 1]))
            epochs_ns = self._epochs_ns[rows]
            self._states[rows] = self._predictor.predict(origin, epochs_ns, burns, relative)
            self._starts[rows], self._is_found[rows] = origin.memory.states.array[0], True

    def states(self, starts: Structured) -> Structured:
        """`starts` holds, for each epoch, the STATES that were published at the cycle before it.

        A published covariance may not be that of the filter which is played here: another release
        or processor flew it, or the smoother widened it before an alarm. The prediction then gets
        the same factor along each axis of its ellipsoid, so that there is no jump at the cycle.
        """
        if not self._is_found.all():
            epoch = format_epoch(int(self._epochs_ns[~self._is_found][0]))
            raise InputError(
                f"there is no estimate at {epoch} UTC: when the recording is played again, the "
                "filter has none at the cycle before"
            )
        ours, theirs = self._starts["relative_covariance"], starts["relative_covariance"]
        predicted, differs = self._states["relative_covariance"], (ours != theirs).any(axis=1)
        our_roots, their_roots, predicted_roots = (
            np.linalg.cholesky(unpacked(each[differs])) for each in (ours, theirs, predicted)
        )
        roots = predicted_roots @ np.linalg.solve(our_roots, their_roots)
        predicted[differs] = packed(roots @ roots.mT)
        return self._states


class RecordedFlight:
    """It keeps the solutions, and the filter as the flight left it, for the next question."""

    def __init__(self, result: Result, place: Path | KeptRecording) -> None:
        """`place` is the result's folder, or what was kept of it. Raises InputError."""
        self._result, self._place = result, place
        self._ending: tuple[Origin, Structured] | None = None
        with self._opened() as (folder, log):
            found = published.read_published(result, log, published.has_recording(folder))
        self._configuration, self._solutions = log.configuration, found.solutions
        self._lost_epochs_ns = found.lost_epochs_ns
        self.losses = list(log.damage)  # What the recording lacks, in a phrase each.
        if len(found.lost_epochs_ns):
            self.losses.append(f"it lacks {len(found.lost_epochs_ns)} of the result's estimates")
        if not len(self._solutions.states):
            raise InputError("the filter gave no estimate in the whole of this flight")
        self.step_ns: int = log.configuration["step_ns"]
        self._estimate_epochs_ns = self._solutions.state_epochs_ns
        self.first_estimate_ns = int(self._estimate_epochs_ns[0])
        self.last_cycle_ns = int(self._solutions.epochs_ns[-1])

    @contextmanager
    def _opened(self) -> Iterator[tuple[Path, FlightLog]]:
        place = self._place
        opening: AbstractContextManager[Path] = (
            nullcontext(place) if isinstance(place, Path) else place.unpacked()
        )
        with opening as folder:
            try:
                yield folder, published.open_log(self._result, folder)
            except recording.RecordingError as error:
                raise InputError(f"{self._result.folder or 'the recording'}: {error}") from None

    def _cycles_before(self, epochs_ns: Ints) -> Ints:
        """For each epoch, the cycle at it or before it, and beyond the flight the last."""
        elapsed_ns = (
            np.minimum(epochs_ns, self.last_cycle_ns) - self._configuration["first_epoch_ns"]
        )
        return np.asarray(elapsed_ns // self.step_ns)

    def has_estimate(self, epochs_ns: Ints) -> Bools:
        solutions = self._solutions
        is_known = np.isin(self._cycles_before(epochs_ns), solutions.cycles[solutions.has_states])
        # A prediction from a recording that has lost its end would pass for the result's estimate.
        if (self._lost_epochs_ns > self.last_cycle_ns).any():
            is_known &= epochs_ns < self.last_cycle_ns + self.step_ns
        return is_known

    def require_estimates(self, epochs_ns: Ints) -> None:
        """Raises InputError for an epoch that has no estimate, or is too far ahead."""
        if (epochs_ns > self.last_cycle_ns + MOST_DAYS_AHEAD * DAY_NS).any():
            raise InputError(
                f"{format_epoch(int(epochs_ns.max()))} UTC is more than {MOST_DAYS_AHEAD} days "
                f"after the last cycle, at {format_epoch(self.last_cycle_ns)} UTC"
            )
        if len(lacking_ns := epochs_ns[~self.has_estimate(epochs_ns)]):
            epoch_ns = int(lacking_ns[0])
            cause = self._why_no_estimate(epoch_ns)
            raise InputError(f"there is no estimate at {format_epoch(epoch_ns)} UTC: {cause}")

    def _why_no_estimate(self, epoch_ns: int) -> str:
        estimates_ns = np.union1d(self._estimate_epochs_ns, self._lost_epochs_ns)
        row = int(np.searchsorted(estimates_ns, epoch_ns, side="right"))
        if row == 0:
            return f"it is before the first, at {format_epoch(int(estimates_ns[0]))} UTC"
        if estimates_ns[row - 1] in self._lost_epochs_ns:
            return "the recording has lost that part of the flight"
        spell = f"the flight has none after {format_epoch(int(estimates_ns[row - 1]))} UTC"
        if row == len(estimates_ns):
            return spell
        return f"{spell} until {format_epoch(int(estimates_ns[row]))} UTC"

    def relative(
        self,
        epochs_ns: Ints,
        frame: str,
        burns: Sequence[Burn] = (),
        is_smoothed: bool = False,
        progress: Progress = silent,
    ) -> RelativeStates:
        """At epochs in any order, in one of `frames.FRAMES`. Raises InputError."""
        self.require_estimates(epochs_ns)
        epochs_ns, order = np.unique(epochs_ns, return_inverse=True)
        cycles = self._cycles_before(epochs_ns)
        cycle_epochs_ns = self._configuration["first_epoch_ns"] + cycles * self.step_ns
        is_predicted = epochs_ns != cycle_epochs_ns
        predictions = _Predictions(epochs_ns[is_predicted], cycles[is_predicted])

        solutions = self._solutions
        doubts: list[str] = []
        last_cycle = int(solutions.cycles[-1])
        wanted_within = predictions.wanted_cycles - {last_cycle}
        needs_ending = bool(burns) or last_cycle in predictions.wanted_cycles
        if is_smoothed and (epochs_ns < self.last_cycle_ns).any():
            solutions, doubts = self._smooth(wanted_within, predictions, progress)
            wanted_within = set()
        if wanted_within or (needs_ending and not self._ending):
            self._play(wanted_within, needs_ending, predictions, progress)
        if needs_ending and self._ending:  # The smoother gains nothing at the last cycle.
            last, announced = self._ending
            ahead = burns_ahead(last, announced, burns)
            predictions.add(last, ahead, self._published_relative(last))

        states = solutions.states[np.searchsorted(self._estimate_epochs_ns, cycle_epochs_ns)]
        states[is_predicted] = predictions.states(states[is_predicted])
        relative, covariances = in_frame(frame, epochs_ns, states, self._configuration)
        return RelativeStates(relative[order], covariances[order], doubts)

    def _published_relative(self, origin: Origin) -> Floats | None:
        """It differs from the origin's own if another release or processor flew the flight."""
        row = np.searchsorted(self._estimate_epochs_ns, origin.epoch_ns)
        states = self._solutions.states
        return states["relative"][row] if row < len(states) else None

    def _play(
        self,
        cycles: Collection[int],
        needs_ending: bool,
        predictions: _Predictions,
        progress: Progress,
    ) -> None:
        """Predict from each of these cycles as it was published, before late data revised it."""
        player, last_wanted = recording.Player(), max(cycles, default=-1)
        may_stop = bool(self._ending) or not needs_ending
        announced = np.empty(0, BurnRecord.dtype)
        with self._opened() as (_, log):
            for entry in log.entries(progress, "Playing the recording"):
                # The wait for the next cycle lets in any burn that is announced until then.
                navigator = player.task.navigator
                if navigator and entry.kind in (recording.CYCLE, recording.SNAPSHOT):
                    if navigator.cycle - 1 in cycles:
                        origin = _origin_of(navigator)
                        predictions.add(origin, origin.burns, self._published_relative(origin))
                    if may_stop and entry.kind == recording.CYCLE and navigator.cycle > last_wanted:
                        return
                    if entry.kind == recording.SNAPSHOT and self._is_at_end(navigator):
                        self._keep_ending(navigator, announced)
                player.play(entry)
                navigator = player.task.navigator
                if navigator and entry.kind in (recording.COMMAND, recording.SNAPSHOT):
                    announced = _with_new_burns(announced, navigator.burns.array)
        if (navigator := player.task.navigator) and self._is_at_end(navigator):
            self._keep_ending(navigator, announced)

    def _is_at_end(self, navigator: Navigator) -> bool:
        return navigator.epoch_ns(navigator.cycle - 1) == self.last_cycle_ns

    def _keep_ending(self, navigator: Navigator, announced: Structured) -> None:
        last = _origin_of(navigator)
        copy = replace(last, burns=last.burns.copy(), memory=last.memory.copy())
        self._ending = copy, announced

    def _smooth(
        self, cycles: Collection[int], predictions: _Predictions, progress: Progress
    ) -> tuple[Solutions, list[str]]:
        """Predict from the smoothed estimate of each of these cycles."""
        from ground_sim.analysis.smoother import smooth  # Its kernels are of no use otherwise.

        def visit(origin: Origin) -> None:
            predictions.add(origin, origin.burns)

        with self._opened() as (_, log):
            smoothed = smooth(log.entries(), self._solutions, progress, cycles, visit)
        return smoothed.solutions, smoothed.doubts


def _origin_of(navigator: Navigator) -> Origin:
    cycle, burns = navigator.cycle - 1, navigator.burns.array
    return Origin(navigator.table, navigator.configuration, cycle, burns, navigator.latest)


def _with_new_burns(known: Structured, burns: Structured) -> Structured:
    """The filter forgets a burn once it has left the horizon, so they are gathered on the way."""
    return np.concatenate([known[~np.isin(known["time_s"], burns["time_s"])], burns])
