"""The ranges that `navigate` never gives to the filter, each with its cause."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from flight.compiler.arrays import Bools
from flight.interface import Measurement
from ground_sim.analysis.results.observations import Observation, observation_of
from ground_sim.formats.ccsds.tdm import RangeSeries

OUTSIDE_SPAN = "RANGE before the first guess, or outside the span asked for"
IN_GAP = "RANGE in a gap, burn or jump of an OEM"
UNRESOLVED = "RANGE whose modulus the orbits cannot resolve"
OF_ANOTHER_KIND = "RANGE of another kind than those that are used at its time"
_FATES = {
    OUTSIDE_SPAN: "outside_span",
    IN_GAP: "no_orbit",
    UNRESOLVED: "unresolved",
    OF_ANOTHER_KIND: "other_kind",
}


@dataclass
class LeftOut:
    # These are the counts by cause. They include data that are no measurement of this flight.
    counts: Counter[str] = field(default_factory=Counter)
    _listed: list[tuple[Measurement, RangeSeries, str]] = field(default_factory=list)

    def keep(
        self, measurement: Measurement, ranges: RangeSeries, is_kept: Bools, cause: str
    ) -> RangeSeries:
        """Return the ranges that are kept, and count and list the others."""
        if not is_kept.all():
            self._listed.append((measurement, ranges.kept(~is_kept, {}, cause), _FATES[cause]))
        return ranges.kept(is_kept, self.counts, cause)

    def list_conflicts(self, measurement: Measurement, ranges: RangeSeries) -> None:
        """List ranges that disagree at one tag. They were counted when they were merged."""
        self._listed.append((measurement, ranges, "conflicting"))

    def rescale(self, factors: Mapping[Measurement, float]) -> None:
        """Multiply the values that have been listed so far, for some measurements."""
        self._listed = [
            (key, RangeSeries(each.epochs_ns, factors.get(key, 1.0) * each.ranges_m), fate)
            for key, each, fate in self._listed
        ]

    def observations(self) -> list[Observation]:
        return [
            observation_of(measurement, tag_ns, value_m, fate)
            for measurement, ranges, fate in self._listed
            for tag_ns, value_m in zip(
                ranges.epochs_ns.tolist(), ranges.ranges_m.tolist(), strict=True
            )
        ]
