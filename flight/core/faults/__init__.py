"""Editing measurements, testing whether they bear the filter out, and recovering from alarms."""
