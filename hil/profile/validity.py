"""A profile's figures are tested for being possible just as `check` tests them."""

from ground_sim.analysis.profile_validity import impossible_figures

__all__ = ["impossible_figures"]
