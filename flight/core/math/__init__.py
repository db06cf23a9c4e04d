"""Vectors, and the algebra of a square-root Kalman filter. Neither knows of orbits."""
