"""The bench: target bundle, deployment, timing profiles and benchmarks."""
