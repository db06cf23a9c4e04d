"""The best orbit after the fact: a fixed-interval smoother over the flight filter's own step."""

from ground_sim.analysis.smoother.smoothing import Smoothed, smooth

__all__ = ["Smoothed", "smooth"]
