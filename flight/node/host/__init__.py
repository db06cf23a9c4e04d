"""The machine that the node runs on: real-time set-up, supervision, warm-up and self-test."""
