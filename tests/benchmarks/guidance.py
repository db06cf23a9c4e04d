"""What it costs to ask a 50-day result for its relative state, beside the run that made it."""

from collections.abc import Iterator
from pathlib import Path

from ground_sim.analysis.results import stored
from ground_sim.astro.timescales import DAY_NS, SECOND_NS, format_epoch, parse_epoch
from tests.benchmarks.releases import THIS_RELEASE, Cost
from tests.benchmarks.targets import Figure

_EPOCHS = 10_000


def guidance(scratch: Path) -> Iterator[Figure]:
    """Each figure is of a whole command, in the dearest frame, against the quickest transport."""
    for name in ("near", "near-flight"):
        THIS_RELEASE.warm_up(scratch, name)
        folder = scratch / name
        run = THIS_RELEASE.dronav(folder, "run", name, "--transport", "direct")
        first_ns, last_ns = map(parse_epoch, stored.load(folder).solution["epoch_utc"][[0, -1]])
        # This step is no whole number of cycles, so nearly every epoch takes a time update.
        step_s = (last_ns - first_ns) / (_EPOCHS - 0.5) / SECOND_NS
        # Rows a day apart leave the prediction as all the work, and the last is a day ahead.
        days = (last_ns - first_ns) // DAY_NS + 1
        day_s = (last_ns + DAY_NS - first_ns) // days / SECOND_NS
        questions = {
            f"{_EPOCHS:,} epochs": ["--step", str(step_s)],
            "a day's prediction": ["--step", str(day_s), "--until", format_epoch(last_ns + DAY_NS)],
        }
        yield Figure(f"{name}, 50 days: `run` (CPU s)", run.cpu_s)
        yield Figure("its peak memory (MB)", run.peak_mb)
        for question, options in questions.items():
            cost = _export(folder, options)
            yield Figure(f"{question} / `run`, wall time", cost.wall_s / run.wall_s, at_most=1)
            yield Figure(f"{question} / `run`, CPU time", cost.cpu_s / run.cpu_s, at_most=1)
            yield Figure(f"{question} / `run`, peak memory", cost.peak_mb / run.peak_mb, at_most=1)


def _export(folder: Path, options: list[str]) -> Cost:
    out = folder.with_suffix(".csv")
    return THIS_RELEASE.dronav(out, "export", str(folder), "--frame", "rtn", "--force", *options)
