"""Charts of the clocks, forces and delays that a filter estimates, with their truth if known."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import MEASUREMENTS, SPEED_OF_LIGHT_M_S
from ground_sim.analysis.results.estimates import OtherStates
from ground_sim.analysis.scoring import Errors
from ground_sim.astro.timescales import DAY_S
from ground_sim.common.object_names import OBJECT_NAMES, title_of
from ground_sim.report.charts.chart import BLACK, BLUE, ORANGE, Band, Chart, ChartMark, Line
from ground_sim.report.solution_plots import error_in_band, settled_range


class Section(NamedTuple):
    title: str
    note: str
    truth_note: str = ""  # This is added to the note if the truth is drawn.
    is_folded: bool = False


CLOCKS = Section(
    "Estimated clocks",
    "Ranges show only differences between clocks, so the DROs' offsets are from the time that the "
    "LEO keeps, less any error that is estimated for the LEO's clock.",
)
_SURFACES = Section(
    "Estimated radiation pressure and drag",
    "The air's density is given as a multiple of the density in the filter's model.",
    "If a satellite has a shape, its true Cr is that of a sphere with the same force along the "
    "sunlight.",
)
_ACCELERATIONS = Section(
    "Estimated empirical accelerations",
    "A constant one is fixed in the satellite's body, whose z axis points at the Earth. A varying "
    "one is a Gauss-Markov process in GCRF, and covariance matching sets its noise.",
    "The truth of the constant one is the thermal recoil. That of the varying one is every force "
    "that no other state stands for.",
)
_DELAYS = Section("Estimated delays and biases", "A link's delay is given as a range.")
_ANTENNA = Section(
    "Estimated offset of the LEO's antenna",
    "It is from the centre of mass, and adds to any offset that was configured.",
)
_LINK = Section(
    "Estimated errors of the radio link",
    "A delay that repeats once an orbit has terms in the cosine and the sine of the LEO's angle "
    "from its local noon.",
    is_folded=True,
)
_FIXES = Section(
    "Estimated errors of the LEO's fixes, and tides",
    "A fix's error along each of the LEO's orbital axes has a steady part and one that repeats "
    "once an orbit. The tides turn the orbit's plane, which could pass for such an error.",
    is_folded=True,
)
_OTHERS = Section("Other estimated states", "Each is shown under its name in the filter.")
SECTIONS = (CLOCKS, _SURFACES, _ACCELERATIONS, _DELAYS, _ANTENNA, _LINK, _FIXES, _OTHERS)


class _Kind(NamedTuple):
    section: Section
    title: str
    factor: float = 1.0  # This turns the state's unit into the title's.


_NS_PER_M = 1e9 / SPEED_OF_LIGHT_M_S
# The keys are patterns of the states' names, in which `push` and `wander` are the stored names of
# the two empirical accelerations.
_KINDS = {
    "*.clock.offset_m": _Kind(CLOCKS, "{craft} clock offset (ns)", _NS_PER_M),
    "*.clock.drift_m_s": _Kind(CLOCKS, "{craft} clock drift (ns/s)", _NS_PER_M),
    "*.clock.ageing_m_s2": _Kind(CLOCKS, "{craft} clock ageing (ns/s a day)", _NS_PER_M * DAY_S),
    "*.radiation.cr": _Kind(_SURFACES, "{craft} Cr"),
    "*.air.density_scale": _Kind(_SURFACES, "Air density at the {craft}"),
    "*.push.*": _Kind(_ACCELERATIONS, "{craft} constant, body {axis} (nm/s²)", 1e9),
    "*.wander.*": _Kind(_ACCELERATIONS, "{craft} varying, GCRF {axis} (nm/s²)", 1e9),
    **{
        f"*.{leg.name}.delay_m": _Kind(_DELAYS, f"Delay from {title_of(leg)} (m)")
        for leg in MEASUREMENTS
    },
    "*.fix_bias.*": _Kind(_DELAYS, "Bias of the {craft}'s GNSS fix, {axis} (m)"),
    "*.antenna.*": _Kind(_ANTENNA, "{craft} antenna, {axis} (m)"),
    **{
        f"*.{leg.name}.multipath_m": _Kind(_LINK, f"Multipath from {title_of(leg)} (m)")
        for leg in MEASUREMENTS
    },
    "leo.turning.*": _Kind(_LINK, "Antenna motion that all links share (m)"),
    "*.turning.*": _Kind(_LINK, "{craft} antenna's motion (m)"),
    "leo.transmitter.*": _Kind(_LINK, "LEO transmitter's delay, {axis} (m)"),
    **{
        f"leo.receiver_of_{dro}.*": _Kind(_LINK, f"LEO receiver's delay for {name}, {{axis}} (m)")
        for dro, name in OBJECT_NAMES.items()
    },
    **{
        f"leo.fix_{along}.*": _Kind(_FIXES, f"Fixes' {along} error, {{axis}} (m)")
        for along in ("radial", "transverse", "normal")
    },
    "leo.tides.*": _Kind(_FIXES, "Tides, about GCRF {axis} (nm/s²)", 1e9),
}
_LEAST_VISIBLE_BAND = 0.05  # A band that is a smaller share of a chart's height cannot be read.


def estimated_parameters(
    days: Floats, estimates: OtherStates, truths: Mapping[str, Floats]
) -> dict[Section, list[Chart]]:
    """Chart each state within three sigma, by section. `truths` has the same names and epochs."""
    sections: dict[Section, list[Chart]] = {}
    for name in estimates.values:
        if not estimates.sigmas[name].any():  # The filter holds this state fixed.
            continue
        kind = _kind_of(name)
        values, sigmas = kind.factor * estimates.values[name], kind.factor * estimates.sigmas[name]
        low, high = values - 3.0 * sigmas, values + 3.0 * sigmas
        marks: list[ChartMark] = [
            Band("3 sigma", days, low, high, colour=ORANGE),
            Line("Estimate", days, values, colour=BLUE),
        ]
        curves, error_charts = [low, high], []
        if name in truths:
            truth = kind.factor * truths[name]
            marks.insert(1, Line("Truth", days, truth, colour=BLACK))
            curves.append(truth)
            # A free clock runs away by thousands of its sigmas, so its error needs its own chart.
            if 0.0 < np.median(high - low) < _LEAST_VISIBLE_BAND * np.ptp(truth):
                title = f"Error of {kind.title}"
                error_charts.append(error_in_band(title, days, values - truth, sigmas))
        chart = Chart(kind.title, marks, y_range=settled_range(np.array(curves)), height_px=220)
        sections.setdefault(kind.section, []).extend([chart, *error_charts])
    return sections


def _kind_of(name: str) -> _Kind:
    """Return how to show a state with a name such as `dro_b.wander.x_m_s2`."""
    craft, component = name.partition(".")[0], name.rpartition(".")[2]
    axis = component.partition("_")[0]
    for pattern, kind in _KINDS.items():
        if fnmatchcase(name, pattern):
            title = kind.title.format(craft=OBJECT_NAMES.get(craft, craft), axis=axis)
            return kind._replace(title=title)
    return _Kind(_OTHERS, name)


def served_time_error(errors: Errors) -> Chart | None:
    """Chart the error of the clock offset that DRO-B publishes, which is scored against TT."""
    if errors.clock_errors_s is None or errors.clock_sigmas_s is None:
        return None
    errors_ns, sigmas_ns = 1e9 * errors.clock_errors_s, 1e9 * errors.clock_sigmas_s
    return error_in_band("Error of DRO-B's time against TT (ns)", errors.days, errors_ns, sigmas_ns)
