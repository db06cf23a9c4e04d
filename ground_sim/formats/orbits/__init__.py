"""Orbits from other tools' files. `read_orbit` takes any of them."""

from ground_sim.formats.orbits.reading import orbit_file, read_orbit

__all__ = ["orbit_file", "read_orbit"]
