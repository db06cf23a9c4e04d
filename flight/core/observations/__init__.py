"""What is observed: light time, clocks, ranges and their normal points."""
