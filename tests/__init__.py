import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The `dronav` program sets this too.
