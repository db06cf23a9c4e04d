"""The truth generator: orbits, clocks and the ranging link."""
