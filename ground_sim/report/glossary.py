"""The terms that a page explains, each below the section in which it first appears."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Term(NamedTuple):
    name: str
    pattern: str  # A regular expression that finds a use of the term, as whole words.
    meaning: str  # With the name before it, this is a sentence.


TERMS = (
    Term(
        "Confidently wrong",
        "[Cc]onfidently wrong",
        "means that the filter is tracking, but its 3D error is over four times its sigma.",
    ),
    Term(
        "DRO-A and DRO-B",
        "DRO-[AB]|relative state",
        "are the two satellites near the Moon, named for their distant retrograde orbit. "
        "The relative state is DRO-B's less DRO-A's.",
    ),
    Term("The LEO", "LEO", "is the satellite in low Earth orbit that ranges to the pair."),
    Term(
        "NEES",
        "NEES",
        "is the normalised estimation error squared: the error in position and velocity, weighted "
        "by the inverse of the filter's covariance. It averages 6 if that covariance is right.",
    ),
    Term(
        "NIS",
        "NIS",
        "is the normalised innovation squared: the square of a residual over its expected sigma. "
        "It averages 1 if that sigma is right, and it needs no truth.",
    ),
    Term(
        "The Cramer-Rao bound",
        "Cramer-Rao",
        "is the least RMS error of any unbiased estimate from the differences of the two ranges, "
        "when all but the relative state is known. The joint filter uses more than the "
        "differences, and so can go a little below it.",
    ),
    Term("RTN", "RTN", "stands for an orbit's radial, transverse and normal axes."),
    Term(
        "Gated",
        "[Gg]ated",
        "measurements were rejected by editing, because their residuals were too many sigmas out.",
    ),
    Term("Cr", "Cr", "is the coefficient of solar radiation pressure."),
    Term(
        "An empirical acceleration",
        "[Ee]mpirical accelerations?",
        "is a state that takes up the forces which the filter's models lack.",
    ),
    Term(
        "Covariance matching",
        "[Cc]ovariance matching",
        "adjusts a process noise in flight, until the filter's corrections are as large as its "
        "covariance predicts.",
    ),
    Term("GCRF", "GCRF", "is the Earth-centred inertial frame."),
    Term("TT", "TT", "is Terrestrial Time, the time scale of the filter's epochs."),
    Term("LiAISON", "LiAISON", "finds two orbits from nothing but the range between them."),
    Term("p50, p99 and p99.9", "p50|p99", "are percentiles: p99 is exceeded once in 100 times."),
    Term(
        "Lockstep",
        "[Ll]ockstep",
        "runs each cycle as soon as its data have come. A paced flight runs them by the clock.",
    ),
    Term("Jitter", "[Ww]ake-up jitter", "is how late the node woke for a cycle."),
)


def first_uses(passages: Iterable[str]) -> list[list[Term]]:
    """For each passage, return the terms that it uses and that no earlier passage did."""
    unexplained, found = list(TERMS), []
    for passage in passages:
        used = [term for term in unexplained if re.search(rf"\b({term.pattern})\b", passage)]
        unexplained = [term for term in unexplained if term not in used]
        found.append(used)
    return found
