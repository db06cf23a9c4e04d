"""Scenario files: their keys, their checks, and the ones that ship."""
