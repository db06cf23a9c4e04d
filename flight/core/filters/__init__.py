"""The filters: their measurement updates, and the one interface through which a step runs them."""
