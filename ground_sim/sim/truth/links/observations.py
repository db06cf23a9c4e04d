"""The truth's own model of each type of observation."""

from collections.abc import Callable, Mapping

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import Measurement, ObservationType
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.sim.truth.links.ranging import Ranging
from ground_sim.sim.truth.links.routes import Route


def _range_m(ranging: Ranging, measurement: Measurement) -> Floats:
    return ranging.ranges_m(Route(measurement.route, measurement.is_tagged_at_start))


def _difference_m(ranging: Ranging, measurement: Measurement) -> Floats:
    reference = Route(measurement.reference, measurement.is_tagged_at_start)
    return _range_m(ranging, measurement) - ranging.ranges_m(reference)


# A model gives the measured value at each possible tag, or NaN where there is none.
_MODELS: Mapping[ObservationType, Callable[[Ranging, Measurement], Floats]] = {
    ObservationType.RANGE: _range_m,
    ObservationType.TWO_WAY_RANGE: _range_m,
    ObservationType.DIFFERENCE: _difference_m,
}


def observe(ranging: Ranging, measurement: Measurement) -> RangeSeries:
    """Every observation that is taken of a measurement, from the start of the warm-up."""
    values = _MODELS[measurement.type](ranging, measurement)
    is_taken = ~np.isnan(values)
    return RangeSeries(ranging.tracer.tags.epochs_ns[is_taken], values[is_taken])
