"""Makes an orbit that a user gave ready for use: flown over a span, and split at its burns."""
