"""`make bench` and `make speed`: each speed and memory target beside what this machine does."""

import argparse
import platform
import tempfile
from pathlib import Path

from ground_sim.cli import terminal
from ground_sim.ops.campaign.pools import local_cores
from tests.benchmarks import (
    budgets,
    flight_cycle,
    guidance,
    node_timing,
    smoothers,
    targets,
    whole_flights,
)

_BENCH = {
    "kernels": targets.kernels,
    "node": targets.node,
    "timing": node_timing.timing,
    "runs": targets.runs,
    "workers": targets.workers,
    "soak": targets.soak,
    "smoother": smoothers.smoother,
    "guidance": guidance.guidance,
}
_SPEED = {
    "flights": whole_flights.flights,
    "real-rate": whole_flights.real_rate,
    "first-run": whole_flights.first_run,
    "joint-step": whole_flights.joint_step,
    "cycle": flight_cycle.cycle,
    "tail": flight_cycle.tail,
    "growth": whole_flights.growth,
}
SECTIONS = _BENCH | _SPEED | {"budgets": budgets.budgets}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--speed", action="store_true", help=f"default to {', '.join(_SPEED)}")
    options = parser.parse_args()
    names = options.sections or list(_SPEED if options.speed else _BENCH)
    if strangers := set(names) - set(SECTIONS):
        parser.error(f"unknown section {min(strangers)}")
    terminal.say(f"{platform.machine()}, {local_cores()} cores, Python {platform.python_version()}")
    with terminal.plain_failures():
        for name in names:
            with tempfile.TemporaryDirectory() as scratch:
                rows = [each.row() for each in SECTIONS[name](Path(scratch))]
            terminal.show([[name, "measured", "target", ""], *rows])


main()
