"""Values computed with Orekit, and the optional folder of larger reference files."""

import json
from pathlib import Path

import numpy as np
import pytest

from flight.core.dynamics.arc import cover_tag, motion_at
from flight.core.dynamics.forces import Surface
from flight.core.math.vector import Motion, Vector

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
OREKIT = DATA / "orekit"
SHARED = ROOT.parent / "shared"
DAY_NS = 86_400 * 10**9
STEP_NS = 60 * 10**9
EPOCH_NS = 725_803_269_184_000_000  # 2023-01-01T00:00:00 UTC
SURFACE = Surface(1.3 * 0.02, 0.0)  # The Orekit arcs have no drag.

needs_shared = pytest.mark.skipif(
    not (SHARED / "public").is_dir(), reason="the reference files in ../shared are absent"
)


def orekit_json(name):
    return json.loads((OREKIT / name).read_text())


def orekit_csv(name):
    return np.loadtxt(OREKIT / name, delimiter=",", skiprows=1)


def epochs_ns(seconds):
    return EPOCH_NS + np.rint(np.asarray(seconds) * 1e9).astype(np.int64)


def table_time_s(table, seconds):
    return (EPOCH_NS - table.start_ns) / 1e9 + seconds


def vector(numbers):
    return Vector._make(map(float, numbers))


def motion(state):
    return Motion(vector(state[:3]), vector(state[3:6]))


def relative_error(found, expected):
    return np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected)


LEO_STATE = np.array(orekit_json("settings.json")["leo"]["initial_state"])
DRO_STATE = np.array(orekit_json("settings.json")["dro"]["initial_state"])


def covered_motion(model, arc, offset_s):
    cover_tag(model, arc, offset_s)
    return motion_at(arc, offset_s)
