import numpy as np
import pytest

from ground_sim.astro.propagator import Propagator
from ground_sim.formats.orbits import read_orbit
from tests.reference import DRO_STATE, LEO_STATE, SURFACE, epochs_ns

SECONDS = np.arange(0.0, 1201, 60)
BETWEEN = np.arange(1.0, 1200, 7)


@pytest.fixture(scope="session")
def orbits(table):
    """For a low orbit and a DRO, the states at SECONDS and those to be found BETWEEN them."""

    def fly(state, seconds):
        return Propagator(table).orbit("", state, epochs_ns([0, *seconds]), np.array(SURFACE))[1:]

    starts = {"leo": LEO_STATE, "dro": DRO_STATE}
    return {key: (fly(state, SECONDS), fly(state, BETWEEN)) for key, state in starts.items()}


@pytest.fixture
def read(tmp_path):
    """Reads a text from a file whose name says nothing."""

    def read_text(text, suffix="", name=None):
        (tmp_path / "it").write_text(text)
        return read_orbit(tmp_path / f"it{suffix}", name)

    return read_text


def misses(orbit, expected, seconds=BETWEEN):
    """The largest, in position and in velocity."""
    errors = orbit.states_at(epochs_ns(seconds)) - expected
    return tuple(np.linalg.norm(errors.reshape(-1, 2, 3), axis=2).max(axis=0))
