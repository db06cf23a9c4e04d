"""The simulated LEO and DRO-A: plain objects, and the processes that wrap them."""
