"""Orbit determination from files: `navigate`, its checks, and `propagate`."""
