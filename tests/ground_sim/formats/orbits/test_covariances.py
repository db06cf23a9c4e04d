"""Every format's covariances are checked and turned in the same way."""

import numpy as np
import pytest

from ground_sim.astro.propagator import Propagator
from ground_sim.formats.ccsds.syntax import COVARIANCE_ROWS
from ground_sim.formats.orbit_axes import orbit_rotation
from ground_sim.od.case import _guess_warnings
from tests.ground_sim.formats.orbits import writers
from tests.ground_sim.formats.orbits.conftest import SECONDS
from tests.reference import EPOCH_NS, SURFACE, epochs_ns

FORMATS = "oem", "opm", "stk"


def with_covariance(kind, states, axes, matrix):
    rows = [[repr(float(each / 1e6)) for each in row[: n + 1]] for n, row in enumerate(matrix)]
    lines = "".join(" ".join(row) + "\n" for row in rows)
    if kind == "stk":
        more = f"DistanceUnit Kilometers\nCovarianceCoordinateSystem {axes}"
        return writers.stk(
            SECONDS, states / 1e3, more=more, tail=f"CovarianceTimePosVel\n0 {lines}"
        )
    if kind == "opm":
        pairs = zip(np.concatenate(COVARIANCE_ROWS), np.concatenate(rows), strict=True)
        more = f"COV_REF_FRAME = {axes}\n" + "".join(f"{key} = {value}\n" for key, value in pairs)
        return writers.opm(SECONDS, states, more=more)
    opening = f"COVARIANCE_START\nEPOCH = 2023-01-01T00:00:00\nCOV_REF_FRAME = {axes}\n"
    return f"{writers.oem(SECONDS, states)}{opening}{lines}COVARIANCE_STOP\n"


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("place", "value"), [((0, 0), -4.0), ((5, 5), -1e-12), ((1, 0), 3.0), ((3, 3), 0.0)]
)
def test_an_impossible_covariance_is_set_aside_with_a_warning(read, orbits, kind, place, value):
    matrix = np.eye(6) + 1e-3
    matrix[place] = value
    orbit = read(with_covariance(kind, orbits["leo"][0], "ICRF", matrix))
    assert orbit.covariances == {}
    assert ["negative or infinite variance" in note for note in orbit.warnings] == [True]


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("axes", ["RSW", "TNW", "NTW", "VNC", "VVLH"])
@pytest.mark.parametrize("key", ["leo", "dro"])
def test_a_point_at_rest_in_rotating_axes_moves_with_them(read, orbits, table, kind, axes, key):
    """Its inertial velocity is found here by flying the orbit, and differencing the axes."""
    states, offset_m = orbits[key][0], np.array([600.0, 800.0, 0.0])
    offset_m = offset_m[[0, 2, 1]] if axes in ("VNC", "VVLH") else offset_m  # In the orbit's plane.
    later = Propagator(table).orbit("", states[0], epochs_ns([0, 0.1]), np.array(SURFACE))[1]
    start_m = orbit_rotation(axes, "EARTH", EPOCH_NS, states[0]) @ offset_m
    moved_m_s = (orbit_rotation(axes, "EARTH", EPOCH_NS, later) @ offset_m - start_m) / 0.1
    matrix = np.outer(np.append(offset_m, np.zeros(3)), np.append(offset_m, np.zeros(3)))
    turned = read(with_covariance(kind, states, f"{axes}_ROTATING", matrix)).covariances[EPOCH_NS]
    found_m_s = turned[3:, :3] @ start_m / (start_m @ start_m)
    assert np.linalg.norm(found_m_s - moved_m_s) < 0.03 * np.linalg.norm(moved_m_s)
    for still in (axes, f"{axes}_INERTIAL"):
        assert (
            not read(with_covariance(kind, states, still, matrix)).covariances[EPOCH_NS][3:].any()
        )


def test_navigate_says_when_the_first_guess_takes_no_sigma_from_its_covariance(read, orbits):
    def warnings(matrix, epoch="00:00:00"):
        text = with_covariance("oem", orbits["dro"][0], "ICRF", matrix)
        return _guess_warnings(read(text.replace("= 2023-01-01T00:00:00", f"= 2023-01-01T{epoch}")))

    assert warnings(np.eye(6)) == []
    assert "all zero" in warnings(np.zeros((6, 6)))[0]
    assert "no covariance is at the epoch" in warnings(np.eye(6), "00:01:00")[0]
