"""Single observations with their fates, and `observations.csv`, which lists them."""

import csv
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flight.files import whole_text_file
from flight.interface import Measurement
from ground_sim.astro.timescales import format_epochs
from ground_sim.common.object_names import OBJECT_NAMES

OBSERVATIONS = "observations.csv"

COLUMNS = (
    *("type", "transmitter", "receiver", "epoch_utc"),
    *("observed_m", "computed_m", "residual_m", "fate"),
)


class Observation(NamedTuple):
    """One measurement, and what became of it. Observations sort by their time tags."""

    epoch_ns: int
    type: str  # range, two_way_range, difference, or fix_x to fix_z.
    transmitter: str
    receiver: str
    observed_m: float
    fate: str
    residual_m: float = math.nan  # Observed less computed, if it was modelled.


def observation_of(
    measurement: Measurement, tag_ns: int, value_m: float, fate: str, residual_m: float = math.nan
) -> Observation:
    """Its two ends are those of its route's first leg. For a difference, that is DRO-B's route."""
    stops = [OBJECT_NAMES.get(stop, stop) for stop in measurement.route]
    source = "GNSS" if measurement.route == ("leo",) else "nav state"
    transmitter, receiver = [source, *stops] if measurement.is_fix else stops[:2]
    kind = measurement.type.label
    return Observation(tag_ns, kind, transmitter, receiver, value_m, fate, residual_m)


def counts_by_fate(observations: Iterable[Observation]) -> dict[str, int]:
    return dict(Counter(each.fate for each in observations))


def write_observations(path: Path, observations: Sequence[Observation]) -> None:
    epochs_ns = np.array([each.epoch_ns for each in observations], np.int64)
    with whole_text_file(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for each, epoch_utc in zip(observations, format_epochs(epochs_ns), strict=True):
            lengths_m = each.observed_m, each.observed_m - each.residual_m, each.residual_m
            cells = ["" if math.isnan(length_m) else f"{length_m:.6f}" for length_m in lengths_m]
            writer.writerow(
                [each.type, each.transmitter, each.receiver, epoch_utc, *cells, each.fate]
            )
