"""The simulated world: scenarios, the truth, and the LEO and DRO-A as peers of DRO-B."""
