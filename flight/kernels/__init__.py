"""Compiled dynamics and filter algebra. Kernels work in place and never allocate."""
