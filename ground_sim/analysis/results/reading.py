"""Reads back summaries and campaigns' files. One that is damaged is refused by its name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ground_sim.analysis.results import output, schemas
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import source_of_settings
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.schema import Scenario


def read_summary(folder: Path) -> dict[str, Any]:
    is_campaign = (folder / output.PLAN).exists()
    if not (path := folder / output.SUMMARY).exists():
        if is_campaign:
            raise InputError(
                f"{folder} holds a campaign that is not finished; repeat its command to resume"
            )
        cause = "holds no finished result" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {cause}: there is no {path}")
    summary = output.read_json(path)
    is_campaign = is_campaign or "points" in summary or "results" in summary
    _check(path, summary, schemas.CampaignSummary if is_campaign else schemas.Summary)
    return summary


def read_plan(folder: Path) -> tuple[list[Scenario], list[dict[str, Any]] | None]:
    """A campaign's points, and what each read from files, which release 1 did not record."""
    plan = output.read_json(path := folder / output.PLAN)
    _check(path, plan, schemas.Plan)
    if "sources" in plan and len(plan["sources"]) != len(plan["points"]):
        raise damaged(path, "its sources and its points differ in number")
    return [stored_scenario(path, each) for each in plan["points"]], plan.get("sources")


def read_run(path: Path) -> dict[str, Any]:
    """One run of a campaign: its figures and series, or the `error` with which it failed."""
    record = output.read_json(path)
    del record["version"]
    if "error" not in record:
        _check(path, record, schemas.FlownRun)
    return record


def unpooled_runs(folder: Path, summary: Mapping[str, Any]) -> list[str]:
    """A warning, if a campaign's folder holds more runs than its summary covers."""
    stored = sum(1 for _ in output.run_paths(folder))
    if stored <= (pooled := len(summary.get("results", ()))):
        return []
    return [
        f"{folder} holds {stored} runs, and its summary covers only {pooled}: the campaign was "
        "repeated on other seeds, or was extended and not finished."
    ]


def stored_scenario(path: Path, keys: Mapping[str, Any]) -> Scenario:
    """Loaded as a scenario file is, so that keys added since it was stored take their defaults."""
    try:
        return load_scenario("near", keys)
    except InputError as error:
        raise damaged(path, str(error).replace(f"{source_of_settings()}: ", "")) from None


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged, or of a later release: {cause}")


def _check(path: Path, content: dict[str, Any], schema: type[BaseModel]) -> None:
    try:
        schema.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise damaged(path, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
