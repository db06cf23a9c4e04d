"""Trials that set up their own surroundings: `make arm` and `make network`."""
