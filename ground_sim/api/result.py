"""The result that the public functions return: a folder read back, and the flight behind it."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from flight.compiler.arrays import Floats
from ground_sim.analysis.results import stored
from ground_sim.api import guidance_values
from ground_sim.api.docstrings import documented
from ground_sim.api.guidance_values import Burns, Epochs
from ground_sim.api.values import checked
from ground_sim.common import arguments
from ground_sim.common.invocation import warn
from ground_sim.ops.recordings.kept import KeptRecording

if TYPE_CHECKING:
    from ground_sim.ops.recordings.relative import RecordedFlight


@dataclass(frozen=True, repr=False, eq=False)
class Result(stored.Result):
    """What a run, a navigation, a replay, a campaign or a budget left.

    Its tables are maps of numpy columns, which `pandas.DataFrame` takes as they are. One that
    this kind of result lacks is empty. A stored result serves wherever its folder would.
    """

    _recording: Path | KeptRecording | None = None

    @documented(arguments.PLANNED_BURNS)
    def relative(
        self,
        epochs: Epochs,
        frame: str = arguments.FRAME.default,
        burns: Burns | None = None,
        smoothed: bool = False,
    ) -> tuple[Floats, Floats]:
        """DRO-B minus DRO-A, in m and m/s: the states (n by 6) and covariances (n by 6 by 6).

        At a cycle they are those of its Solution. Between cycles, and beyond the last, the flight
        filter's own time update carries them on, through the burns that were announced to it.
        """
        frame = checked(arguments.FRAME, frame)
        epochs_ns = guidance_values.epochs_ns(epochs)
        planned = guidance_values.planned_burns(burns)
        found = self._flight.relative(epochs_ns, frame, planned, bool(smoothed))
        for doubt in found.doubts:
            warn(doubt)
        return found.states, found.covariances

    @cached_property
    def _flight(self) -> "RecordedFlight":
        from ground_sim.ops.recordings.relative import RecordedFlight

        return RecordedFlight(self, self._recording or Path(self))

    @classmethod
    def _in_folder(cls, folder: Path) -> Self:
        read = stored.load(folder)
        # The path is made absolute, since the caller may yet change the working folder.
        return cls(read.summary, read.settings, read.folder, read._files, Path(read).absolute())

    @classmethod
    def _outliving(cls, scratch: Path) -> Self:
        """The result in a folder that is about to be deleted, with a copy of its recording."""
        return replace(cls._in_folder(scratch), folder=None, _recording=KeptRecording.of(scratch))

    def __getstate__(self) -> dict[str, Any]:
        """A copy reads the recording anew when it needs to."""
        return {name: value for name, value in vars(self).items() if name != "_flight"}
