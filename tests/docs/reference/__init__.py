"""Writes the manual's reference from the product's own declarations. `make docs` runs it."""
