"""The measurement update, the filters that are built on it, and the one interface to them."""
