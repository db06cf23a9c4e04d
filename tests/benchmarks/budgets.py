"""Error budgets beside the campaigns that they stand in for."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from ground_sim.analysis.results import output
from tests.benchmarks.targets import Figure

_CASES = ("near",), ("far-clocks", "--filter", "joint"), ("far-clocks",), ("near-flight",)
_BRIEF = "--days", "0.1", "--warmup-days", "0.1"
_CORES = 2  # That a campaign is taken to have. A budget uses one.


def budgets(scratch: Path) -> Iterator[Figure]:
    """Times are of the whole commands, in CPU seconds."""
    for command in (("budget",), ("campaign", "--runs", "1")):  # These compile.
        _measured(scratch / command[0], *command, "near-flight", *_BRIEF)
    for number, case in enumerate(_CASES):
        budget_m, budget_s = _measured(scratch / f"budget-{number}", "budget", *case)
        campaign = "campaign", *case, "--runs", "20", "--workers", "1"
        campaign_m, campaign_s = _measured(scratch / f"campaign-{number}", *campaign)
        yield Figure(f"{' '.join(case)}: the budget (m)", budget_m)
        yield Figure("20 runs (m)", campaign_m)
        yield Figure("their difference / the runs'", abs(budget_m / campaign_m - 1), at_most=0.25)
        yield Figure("the budget (s)", budget_s)
        yield Figure("20 runs (s)", campaign_s)
        yield Figure("budget / runs on two cores", budget_s * _CORES / campaign_s, at_most=0.1)


def _measured(out: Path, *arguments: str) -> tuple[float, float]:
    before_s = _children_s()
    command = [sys.executable, "-m", "ground_sim.cli", *arguments, "--out", str(out)]
    subprocess.run(command, check=True, capture_output=True)
    return output.read_json(out / output.SUMMARY)["position_rms_m"], _children_s() - before_s


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
