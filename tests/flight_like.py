"""The flight-like cases of ../shared: made, navigated and scored as its README says."""

import json
import subprocess
import sys

from tests.programs import dronav, summary
from tests.reference import SHARED

FOLDER = SHARED / "reference/flight_like"
ORBITS, CAPSTONE = FOLDER / "orbits.npz", SHARED / "public/flown/capstone_nrho.npz"


def _script(name, *arguments):
    return subprocess.check_output([sys.executable, FOLDER / name, *map(str, arguments)], text=True)


def made(folder, orbits, pair, seed, interval_s, clock):
    """Returns the folder of the case."""
    case = folder / f"{pair}-case"
    _script(
        "flight_like_files.py", orbits, case, pair, seed, "--interval", interval_s, "--clock", clock
    )
    return case


def navigated(folder, orbits, pair, seed, interval_s, clock, ranges="dual.tdm", options=()):
    """Returns the folders of the case and of its result."""
    case, out = made(folder, orbits, pair, seed, interval_s, clock), folder / f"{pair}-out"
    files = {"ranges": ranges, "leo": "leo.oem", "chief": "dro_a.oem", "burns": "burns.csv"}
    files["initial"] = "dro_b_initial.oem"
    flags = [part for key, name in files.items() for part in (f"--{key}", case / name)]
    flags += ["--chief-sigma", 20, "--clock", clock, *options]
    dronav("navigate", "--filter", "joint", *flags, "--out", out)
    return case, out


def score(case, table, days, spared_days=0):
    return json.loads(_script("score.py", case, table, days, spared_days))


def scored(folder, orbits, pair, seed, interval_s, clock, ranges="dual.tdm", days=10):
    case, out = navigated(folder, orbits, pair, seed, interval_s, clock, ranges)
    return score(case, out / "solution.csv", days) | {"of": summary(out)}
