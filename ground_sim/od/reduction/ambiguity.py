"""Restores the whole moduli to ambiguous ranges, and sets aside those that stay in doubt."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ground_sim.astro.timescales import format_epoch
from ground_sim.common.text.textfile import error_at
from ground_sim.formats.ccsds.tdm import RangeSeries, one_way
from ground_sim.od.case import Case
from ground_sim.od.reduction.following import Followed, follow
from ground_sim.od.reduction.left_out import UNRESOLVED
from ground_sim.od.reduction.matching import Observed, listed_measurement
from ground_sim.od.reduction.rough_states import SURE_SIGMAS
from ground_sim.od.tuning import Options

_UNRESOLVED_SHARE = 0.1  # Of all the ranges. With more the case is refused.
_ADVICE = (
    "Check the time system and the units, give a better initial state with its covariance, list "
    "the burns, or use --stop. If free clocks start close to TT, say how close with "
    "--set relative_bias_sigma_m"
)


def resolved(
    case: Case, observed: Observed, settings: Mapping[str, Any], options: Options
) -> Observed:
    """The ranges, which are between the antennas, with none left ambiguous."""
    if not any(key.modulus_m for key in observed):
        return observed
    # The ranges that have no modulus help to follow the orbit and the clocks.
    every = observed | {one_way(*key.route): each for key, each in case.observations.items()}
    last_ns = max(int(each.epochs_ns[-1]) for each in every.values())
    followed = follow(case, every, settings, options, last_ns)
    _require_few_in_doubt(case, every, followed)
    whole, count = dict(observed), 0
    for key, ranges in observed.items():
        if modulus_m := key.modulus_m / key.legs:
            expected_m = followed.orbit.expected_m(key, ranges.epochs_ns)
            moduli = np.rint((expected_m - ranges.ranges_m) / modulus_m)
            is_sure = followed.is_sure[key] & np.isfinite(moduli)
            sure = case.left_out.keep(listed_measurement(key), ranges, is_sure, UNRESOLVED)
            whole[key] = RangeSeries(sure.epochs_ns, sure.ranges_m + modulus_m * moduli[is_sure])
            count += len(sure.epochs_ns)
    case.remarks.append(f"Resolved the modulus of {count} ranges from the orbits")
    return whole


def _require_few_in_doubt(case: Case, observed: Observed, followed: Followed) -> None:
    """Warn of the ranges whose modulus is in doubt, or raise InputError if they are many."""
    doubted_ns = {
        key: each.epochs_ns[~followed.is_sure[key]]
        for key, each in observed.items()
        if key.modulus_m and not followed.is_sure[key].all()
    }
    if not doubted_ns:
        return
    count = sum(map(len, doubted_ns.values()))
    first_ns = min(int(each[0]) for each in doubted_ns.values())
    key, why = next(iter(doubted_ns)), "They do not fit the orbits"
    if followed.doubts_m:
        key, sigma_m = max(followed.doubts_m.items(), key=lambda pair: pair[1])
        leg_m = key.modulus_m / key.legs
        why = (
            f"It is {leg_m:,.0f} m one way, which needs a range foreseen to "
            f"{leg_m / 2 / SURE_SIGMAS:,.0f} m; the orbits, the clocks and the ranges' fit to them "
            f"give {sigma_m:,.0f} m"
        )
    cause = (
        f"RANGE_MODULUS cannot be resolved safely for {count} ranges, the first at "
        f"{format_epoch(first_ns)} UTC. {why}"
    )
    if count > _UNRESOLVED_SHARE * sum(len(each.epochs_ns) for each in observed.values()):
        raise error_at(case.source, key.line, f"{cause}. {_ADVICE}")
    case.warnings.append(str(error_at(case.source, key.line, f"{cause}. Those are skipped")))
