"""Turns two-way, differenced and ambiguous ranges into the one-way ones that the task takes."""
