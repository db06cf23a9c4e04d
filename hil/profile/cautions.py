"""What a reader must know before believing a profile's figures.

All of it follows from the summary, so a profile that an earlier release stored is cautioned too.
"""

from collections.abc import Iterator

from ground_sim.analysis.timing_statistics import PERCENTILES, SHORTEST_TRIAL_S, fewest_samples
from ground_sim.report.rows import shown
from hil.profile.figures import DISTRIBUTIONS, Summary, figure

_OF_EVERY_CYCLE = (
    *("done_us", "jitter_us", "empty_loop_jitter_us", "data_age_s"),
    *("latency_us", "bare_latency_us", "paced_latency_us"),
)
_SURE_DRIFT_SIGMAS = 4.0
# Frames leave half a period before their cycle, so a slip of this share starts to matter.
_HARMFUL_SLIP_PERIODS = 0.1


def cautions(summary: Summary) -> list[str]:
    """The warnings that the profile was stored with, and those that its figures call for."""
    found = [*map(str, summary.get("warnings", [])), *_of_the_host(summary)]
    if summary.get("cycles"):
        found += _of_the_messages(summary)
        found += _of_the_percentiles(summary)
        found += _of_the_rates(summary)
    return list(dict.fromkeys(found))


def _of_the_host(summary: Summary) -> Iterator[str]:
    if summary.get("is_throttled"):
        yield (
            f"the node's board reported throttling ({summary.get('throttling')}), so these times "
            "may not be what it can do; check its power supply and cooling"
        )
    for name, outcome in summary.get("realtime", {}).items():
        if str(outcome).startswith("not "):
            yield f"real-time set-up: {name.replace('_', ' ')}: {outcome}"


def _of_the_messages(summary: Summary) -> Iterator[str]:
    drift_ppm = summary.get("clock_drift_ppm") or 0.0
    slip_periods = abs(drift_ppm) / 1e6 * summary["cycles"]
    is_sure = abs(drift_ppm) > _SURE_DRIFT_SIGMAS * (summary.get("clock_drift_sigma_ppm") or 0.0)
    if is_sure and slip_periods > _HARMFUL_SLIP_PERIODS:
        yield (
            f"the node's clock drifts {shown(abs(drift_ppm))} ppm "
            f"{'ahead of' if drift_ppm > 0 else 'behind'} this machine's, so its cycles slipped "
            f"{slip_periods:.2g} periods against their messages; use fewer --cycles, or steer "
            "both clocks by NTP or PTP"
        )
    if summary.get("is_recorded_flight"):
        return
    # In lockstep every cycle waits for its messages, so that flight shows what the link gives.
    offered = summary.get("lockstep_measured_cycles", summary["cycles"])
    measured = summary.get("measured_cycles")
    if offered == 0:
        yield "no cycle had a measurement, so no measurement update was timed; use more --cycles"
    elif measured is not None and measured < offered / 2:
        yield "most cycles ran before their messages came; try a lower --rate"
    if lost := summary.get("lost_frames"):
        yield f"the paced node could not use {lost} frames, which came too early or too late"


def _sample_count(summary: Summary, name: str) -> int:
    """Release 0.1.0 timed the cycles with and without a measurement together."""
    key = "unmeasured_cycles" if name.startswith("unmeasured_") else "measured_cycles"
    is_of_all = name in _OF_EVERY_CYCLE or summary.get(key) is None
    return int(summary["cycles" if is_of_all else key])


def _of_the_percentiles(summary: Summary) -> Iterator[str]:
    for statistic, percent in PERCENTILES.items():
        needed = fewest_samples(percent)
        short = [name for name in DISTRIBUTIONS if _sample_count(summary, name) < needed]
        given = [name for name in short if figure(summary, f"{name}.{statistic}") is not None]
        if given:
            names = "the times" if "cycle_us" in given else ", ".join(given)
            yield (
                f"the p{percent:g} of {names} came from too few cycles to mean anything: "
                f"it needs at least {needed}"
            )
        elif "cycle_us" in short and (count := _sample_count(summary, "cycle_us")):
            yield (
                f"{count} cycles with a measurement are too few for a p{percent:g}, which is left "
                f"out: it needs at least {needed}"
            )


def _of_the_rates(summary: Summary) -> Iterator[str]:
    cycles = summary["cycles"]
    if "throughput_trial_s" not in summary:  # Earlier releases took a trial of any length.
        for key in ("max_rate_hz", "throughput_hz"):
            if (summary.get(key) or 0.0) * SHORTEST_TRIAL_S > cycles:
                yield f"{key} came from a trial of under a second, and may not be sustained"
        return
    if summary.get("throughput_hz") is None:
        yield f"throughput_hz is left out: {cycles} cycles are too few to time it for a second"
    if summary.get("max_rate_is_lower_bound"):
        yield (
            f"max_rate_hz is only a lower bound: {cycles} cycles are too few to try a higher rate "
            "for a second"
        )
    elif summary.get("max_rate_hz") is None:
        is_short = cycles < fewest_samples(99)
        yield "max_rate_hz is left out: " + (
            f"{cycles} cycles are too few to show that 99 % of deadlines are met for a second"
            if is_short
            else "the node sustained none of the rates that were tried"
        )
