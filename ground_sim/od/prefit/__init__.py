"""`dronav residuals`: observed less computed against given orbits, before any fit or filter."""
