"""The ranging links: the clocks, the paths of the signals, and what is measured."""
