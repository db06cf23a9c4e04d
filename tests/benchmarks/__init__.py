"""`make bench`: our speed beside other libraries, as ratios from one run."""
