"""Holds a result against the limits that its user requires of it."""
