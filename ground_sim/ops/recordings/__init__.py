"""A recorded flight, flown again: with other settings, by a user's filter, or by the smoother."""
