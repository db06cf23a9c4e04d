"""Work on files from other tools: `navigate` and `propagate`."""
