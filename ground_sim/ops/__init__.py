"""Flying a DRO-B node: runs, commands, replays and campaigns."""
