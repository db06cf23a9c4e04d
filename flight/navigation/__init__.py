"""Python's side of the compiled core: configuring it, wording its numbers, and its snapshots."""
