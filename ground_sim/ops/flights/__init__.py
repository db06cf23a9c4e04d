"""Flies a scenario over ZeroMQ or in one process, or a recording again."""
