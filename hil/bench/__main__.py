"""`make bench`: each speed and memory target beside what this machine does, now."""

import argparse
import platform
import tempfile
from pathlib import Path

from ground_sim.campaign.pools import local_cores
from ground_sim.cli import terminal
from hil.bench import smoothing, targets

SECTIONS = {
    "kernels": targets.kernels,
    "node": targets.node,
    "runs": targets.runs,
    "workers": targets.workers,
    "soak": targets.soak,
    "smoother": smoothing.smoother,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m hil.bench", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    names = parser.parse_args().sections or list(SECTIONS)
    if strangers := set(names) - set(SECTIONS):
        parser.error(f"unknown section {min(strangers)}")
    terminal.say(f"{platform.machine()}, {local_cores()} cores, Python {platform.python_version()}")
    with terminal.plain_failures():
        for name in names:
            with tempfile.TemporaryDirectory() as scratch:
                rows = [each.row() for each in SECTIONS[name](Path(scratch))]
            terminal.show([[name, "measured", "target", ""], *rows])


main()
