"""The error to expect of a scenario, and where it comes from. Read `expectation` first."""
