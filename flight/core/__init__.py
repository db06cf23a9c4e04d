"""All that is compiled, with its codes and records. Kernels work in place and never allocate."""
