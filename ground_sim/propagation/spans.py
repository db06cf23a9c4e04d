"""A given orbit over the span that a command needs."""

from ground_sim.formats.trajectory import Trajectory
from ground_sim.propagation.continuity import cut_to


def over_span(trajectory: Trajectory, first_ns: int, last_ns: int) -> Trajectory:
    """The samples that interpolation over a span needs."""
    return cut_to(trajectory, first_ns, last_ns)
