"""The `dronav` command line. Heavy modules load inside commands, so mistakes are told at once."""
