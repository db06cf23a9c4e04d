"""Flying a scenario, over ZeroMQ or in one process, and scoring what DRO-B published."""
