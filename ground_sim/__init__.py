"""The ground side: truth, simulated nodes, files, scoring, reports and the command line."""
