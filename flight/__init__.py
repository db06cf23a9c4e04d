"""Everything that would fly on DRO-B. Imports only numpy, numba, pyzmq and msgpack."""
