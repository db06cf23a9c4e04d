"""The `dronav` command line. Commands import heavy modules late, so that errors show at once."""

import os

# Our matrices are too small to gain from a pool of BLAS threads, and on a busy machine its waiting
# makes a budget tens of times slower. This must be set before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
