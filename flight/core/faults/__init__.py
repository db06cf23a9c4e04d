"""Editing measurements, judging whether they bear the filter out, and raising alarms."""
