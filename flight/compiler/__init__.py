"""How kernels are compiled and cached. Only `tuned` uses numba's private names."""
