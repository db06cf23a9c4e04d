"""The `dronav` command line. Commands import heavy modules late, so that errors show at once."""
