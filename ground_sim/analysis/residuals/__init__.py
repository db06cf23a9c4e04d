"""Residuals against given orbits: their fates, their statistics, and their listing."""
