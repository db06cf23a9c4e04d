"""`dronav compare`: stored results, side by side."""
