"""The comparison's summary: each one's verdict and figures, and the settings that differ."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ground_sim.analysis.results import output
from ground_sim.common.errors import InputError
from ground_sim.common.escapes import escaped
from ground_sim.common.invocation import made_by, warnings_so_far
from ground_sim.common.text.paths import expanded
from ground_sim.report.compare.comparison_page import comparison_page
from ground_sim.report.compare.entrants import COMPARED_FIGURES, Entrant, entrants_of
from ground_sim.report.page import write_report_and_summary


def compare(folders: Sequence[Path], out: Path) -> dict[str, Any]:
    """Write `report.html` and `summary.json` into `out`, and return the summary.

    Each folder is of a run, navigate, replay or campaign, of any release. Raises InputError.
    """
    began_s, out = time.monotonic(), expanded(out)
    named = _named([expanded(folder) for folder in folders])
    output.require_unused(out)
    entrants = [each for folder, name in named.items() for each in entrants_of(folder, name)]
    doubts = [f"{each.name}: {doubt}" for each in entrants for doubt in each.doubts]
    summary = {
        "trusted": not doubts,
        "doubts": doubts,
        "compared": [_listed(each) for each in entrants],
        "differing_settings": _differing_settings(entrants),
        "warnings": [*warnings_so_far(), *_warnings(entrants)],
        "made_by": made_by(),
    }
    with output.new_folder(out):
        return write_report_and_summary(
            out, lambda: comparison_page(summary, entrants), summary, began_s
        )


def _named(folders: Sequence[Path]) -> dict[Path, str]:
    """Name each folder by the shortest ending of its path that tells them all apart."""
    if len(folders) < 2:
        raise InputError(f"compare takes two folders or more, and was given {len(folders)}")
    paths = [folder.resolve() for folder in folders]
    for folder, path in zip(folders, paths, strict=True):
        if paths.count(path) > 1:
            raise InputError(f"{folder} is given twice")
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    names = (escaped(str(Path(*path.parts[-depth:]))) for path in paths)
    return dict(zip(folders, names, strict=True))


def _listed(entrant: Entrant) -> dict[str, Any]:
    return {
        "name": entrant.name,
        "folder": str(entrant.folder.absolute()),
        "kind": entrant.kind,
        "scored": entrant.scored,
        "is_papers_problem": entrant.is_papers_problem,
        "trusted": not entrant.doubts,
        "doubts": entrant.doubts,
        **{key: entrant.figures.get(key) for key in (*COMPARED_FIGURES, "solution_sha256")},
    }


def _differing_settings(entrants: Sequence[Entrant]) -> dict[str, list[Any]]:
    """By key, the value of each entrant, or None where it has none.

    Scenarios and filters' arguments have different keys, so each is compared within its own sort,
    and only what all of them have is compared across.
    """
    common = [_common_settings(each) for each in entrants]
    keys = _differing_keys(common)
    for is_simulated in (True, False):
        alike = [each for each in entrants if each.is_simulated == is_simulated]
        keys += _differing_keys([each.settings for each in alike if each.settings])
    merged = [{**each.settings, **more} for each, more in zip(entrants, common, strict=True)]
    return {key: [each.get(key) for each in merged] for key in keys if key != "filter"}


def _common_settings(entrant: Entrant) -> dict[str, Any]:
    return {
        "filter.name": entrant.figures.get("filter") or entrant.settings.get("filter.name"),
        "input files": entrant.made_by["inputs"],
        "dronav version": entrant.made_by.get("version"),
    }


def _differing_keys(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for each in settings for key in each)
    return [key for key in keys if any(each.get(key) != settings[0].get(key) for each in settings)]


def _warnings(entrants: Sequence[Entrant]) -> list[str]:
    found = [
        f"{each.name} has no record of its settings." for each in entrants if not each.settings
    ]
    found += dict.fromkeys(text for each in entrants for text in each.warnings)
    if {each.scored for each in entrants} >= {"relative", "absolute"}:
        found.append(
            "The errors are not alike: some are of the relative state, and some of DRO-B's own "
            "state, which has DRO-A's error in it."
        )
    return found
