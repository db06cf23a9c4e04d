"""Designs a pair in a DRO, an NRHO or a halo orbit, at any epoch, and writes its scenario."""
