"""The compiler that kernels normally go through, and all that relies on numba's private names.

Only `jit` imports it, and falls back on `plain` if anything here fails.
"""
