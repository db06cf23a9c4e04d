"""Sets aside the ranges whose modulus is in doubt, and says why."""

from ground_sim.astro.timescales import format_epoch
from ground_sim.common.text.textfile import error_at
from ground_sim.od.case import Case
from ground_sim.od.reduction.following import Followed
from ground_sim.od.reduction.matching import Observed
from ground_sim.od.reduction.rough_states import SURE_SIGMAS

UNRESOLVED = "RANGE whose modulus the orbits cannot resolve"
_UNRESOLVED_SHARE = 0.1  # Of all the ranges. With more the case is refused.
_ADVICE = (
    "Check the time system and the units, give a better initial state with its covariance, list "
    "the burns, or use --stop. If free clocks start close to TT, say how close with "
    "--set relative_bias_sigma_m"
)


def resolvable(case: Case, observed: Observed, followed: Followed) -> Observed:
    """The rest are counted and warned of. Raises InputError if they are more than a few."""
    doubted_ns = {
        key: each.epochs_ns[~followed.is_sure[key]]
        for key, each in observed.items()
        if key.modulus_m and not followed.is_sure[key].all()
    }
    if not doubted_ns:
        return observed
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
    return observed | {
        key: observed[key].kept(followed.is_sure[key], case.skipped, UNRESOLVED)
        for key in doubted_ns
    }
