"""Monte Carlo runs and sweeps."""
