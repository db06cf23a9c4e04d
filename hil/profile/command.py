"""`dronav profile`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.options import number
from ground_sim.common.errors import RunError
from ground_sim.common.invocation import warn, warnings_so_far

if TYPE_CHECKING:
    from ground_sim.common.text.limits import Limit
    from hil.profile.stored import StoredProfile

# These still mean something when a stored profile is given, and nothing is flown.
_FLAGS_OF_STORED = ("--compare", "--budget", "--out", "--flight")
_FLAGS_OF_LOCAL_NODE = {
    "--cold-start": "the target is not restarted, and gives its cache's compile time instead",
    "--realtime": "give that option to dronav-flight on the target",
    "--load": "it can load only this machine; run the profile on the board itself",
}


def profile(
    context: typer.Context,
    stored: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]",
            help=(
                "The folder of a profile, a run or a node, whose timing is read instead of flying."
            ),
        ),
    ] = None,
    flight: options.Flight = None,
    out: options.Out = None,
    rate: Annotated[float, number("The number of cycles a second.", 0.01, 1e6, "HZ")] = 1000.0,
    cycles: Annotated[
        int | None,
        number(
            "The number of cycles in each phase. The default is 10000, or all of a shorter "
            "scenario.",
            low=2,
            high=1_000_000,
            metavar="N",
            is_whole=True,
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=(
                "The shipped scenario or TOML file to fly. By default it is the near pair with a "
                "range in every cycle."
            ),
        ),
    ] = None,
    assignments: options.Assignments = None,
    filter_name: options.Filter = None,
    target: options.RemoteAddress = None,
    keys: options.Keys = None,
    realtime: Annotated[
        bool,
        typer.Option("--realtime", help="Start the local node with its real-time set-up."),
    ] = False,
    load: Annotated[
        float, number("Keep this share of each core busy with other work.", 0, 1, "SHARE")
    ] = 0.0,
    cold_start: Annotated[
        bool, typer.Option(help="Also time a start that must compile the kernels, which is slow.")
    ] = True,
    compare: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="A stored profile to compare with the new one, or with the one in [DIR].",
        ),
    ] = None,
    budget: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LIMIT",
            help=(
                "A limit that the profile must meet, such as cycle_us.p99=200. A limit such as "
                "1.2x is a multiple of the figure in --compare. The exit status is 1 if one is "
                "not met."
            ),
        ),
    ] = None,
) -> None:
    """Measure the DRO-B node's cycle time, jitter, latency and resources.

    With a folder, read the timing of a stored profile or a recorded flight instead.
    """
    from hil.profile.budget import parse_budget, require_enough_cycles
    from hil.profile.comparison import write_comparison
    from hil.profile.plan import Plan
    from hil.profile.profiling import profile as run_profile
    from hil.profile.recorded import is_recorded_flight, profile_recording
    from hil.profile.stored import StoredProfile

    reference = None
    if compare and is_recorded_flight(compare):
        reference = profile_recording(compare, None, None)
    elif compare:
        reference = StoredProfile.load(compare)
    limits = parse_budget(budget or [], reference)
    _warn_of_idle_flags(_given_flags(context), is_stored=stored is not None)
    if stored:
        subject = _open(stored, flight, out, limits, is_compared=reference is not None)
    else:
        node = options.target_at(target, keys)
        plan = Plan(
            rate_hz=rate,
            cycles=cycles,
            scenario_name=scenario,
            settings=_settings(assignments, filter_name),
            target=node,
            is_realtime=realtime and node is None,
            load_share=0.0 if node else load,
            times_cold_start=cold_start,
            limits=limits,
        )
        require_enough_cycles(limits, plan.scenario.cycles)
        folder = options.output_folder(out, "profile")
        with terminal.progress_display() as progress:
            subject = StoredProfile(str(folder), run_profile(plan, folder, progress), [])
        _name_files(folder)
    if not (stored and reference):
        _show(subject)
    if reference:
        _compare(reference, subject, is_new=not stored)
    subject.require_possible()
    if stored and reference and out:
        write_comparison(out, reference, subject, warnings_so_far())
        terminal.say(f"Report: {out / 'report.html'}")
    if limits:
        _hold_to_budget(subject, limits)
    if cause := subject.summary.get("cut_short_by"):
        raise RunError(f"these figures are not of the whole flight: {cause}")


def _open(
    path: Path, flight: int | None, out: Path | None, limits: "list[Limit]", is_compared: bool
) -> "StoredProfile":
    """A stored profile, or that of a recorded flight. A comparison keeps `out` for itself."""
    from ground_sim.ops.recordings.published import has_recording
    from ground_sim.report.timing_files import TIMING
    from hil.profile.recorded import is_recorded_flight, profile_recording
    from hil.profile.stored import StoredProfile

    if flight is not None or is_recorded_flight(path):
        has_files = flight is None and (path / TIMING).exists()
        is_written = not is_compared and (out is not None or not has_files)
        folder = options.output_folder(out, "profile") if is_written else None
        subject = profile_recording(path, flight, folder, limits)
        if folder:
            _name_files(folder)
        return subject
    subject = StoredProfile.load(path)
    if out and not is_compared:
        if has_recording(path):
            profile_recording(path, None, out, limits)
            _name_files(out)
        else:
            warn("--out has no effect on a stored profile that has no recording")
    return subject


def _name_files(folder: Path) -> None:
    for title, name in (
        ("Cycles", "timing.csv"),
        ("Trace", "trace.json"),
        ("Report", "report.html"),
    ):
        terminal.say(f"{title}: {folder / name}")


def _given_flags(context: typer.Context) -> list[str]:
    """Those on the command line itself. DRONAV_KEYS may be set for a whole session."""
    flags = []
    for parameter in context.command.params:
        source = context.get_parameter_source(parameter.name or "")
        if source and source.name == "COMMANDLINE" and parameter.opts[0].startswith("--"):
            is_negated = parameter.secondary_opts and not context.params[parameter.name or ""]
            flags.append(parameter.secondary_opts[0] if is_negated else parameter.opts[0])
    return flags


def _warn_of_idle_flags(flags: list[str], is_stored: bool) -> None:
    for flag in flags:
        if is_stored:
            if flag not in _FLAGS_OF_STORED:
                warn(f"{flag} has no effect on a stored profile, for which nothing is flown")
        elif flag == "--flight":
            warn("--flight has no effect without a folder of recorded flights")
        elif "--target" in flags and flag in _FLAGS_OF_LOCAL_NODE:
            warn(f"{flag} has no effect with --target: {_FLAGS_OF_LOCAL_NODE[flag]}")
        elif flag == "--keys" and "--target" not in flags:
            warn("--keys has no effect without --target")


def _settings(assignments: list[str] | None, filter_name: str | None) -> dict[str, object]:
    settings = {key.lower(): value for key, value in options.settings(assignments).items()}
    if filter_name:
        if "filter.name" in settings:
            warn("--set filter.name has no effect: --filter names the filter")
        settings["filter.name"] = filter_name
    return settings


def _show(subject: "StoredProfile") -> None:
    from ground_sim.report.timing_report import distribution_rows
    from hil.profile.cautions import cautions
    from hil.profile.figures import DISTRIBUTIONS, scalar_rows

    terminal.show(distribution_rows(subject.summary, DISTRIBUTIONS))
    terminal.show(scalar_rows(subject.summary))
    for caution in cautions(subject.summary):
        warn(caution)


def _compare(reference: "StoredProfile", subject: "StoredProfile", is_new: bool) -> None:
    """A new profile has given its own cautions already."""
    from hil.profile.cautions import cautions
    from hil.profile.comparison import comparison_rows, unlikeness

    terminal.show(comparison_rows(reference, subject))
    for each in [reference] if is_new else [reference, subject]:
        for caution in cautions(each.summary):
            warn(f"{each.name}: {caution}")
    if reference.impossible:
        warn(f"{reference.complaint}; they are left out")
    if sentence := unlikeness(reference, subject):
        warn(sentence)


def _hold_to_budget(subject: "StoredProfile", limits: "list[Limit]") -> None:
    from ground_sim.report.requirement_rows import requirement_rows
    from hil.profile.budget import breaches, evaluate_budget

    checks = evaluate_budget(limits, subject.summary)
    terminal.show(requirement_rows([each.as_entry() for each in checks]))
    if subject.summary.get("cut_short_by"):
        return  # The command fails for that, whatever the figures are.
    if found := breaches(checks):
        raise RunError("the profile is over budget: " + "; ".join(found))
    terminal.say("Within budget")
