"""Keeps a pair in its designed orbits, and says when it is not as it should be."""
