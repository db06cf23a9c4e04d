"""The codes of what can become of a frame before the filter sees it."""

# In the order of FRAME_FATES in `flight.core.names`.
FILED, MARKED, DUPLICATE, SURPLUS, TOO_OLD, TOO_EARLY, MALFORMED = range(7)
NON_FINITE, IMPLAUSIBLE, UNEXPECTED = range(9, 12)
SOUND = FILED  # From a check: nothing stands in its way.
UNREAD = -1  # Not a plain frame, or not one that its link carries.
