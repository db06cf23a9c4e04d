"""Ties a child process's life to its parent's, however the parent ends."""

import os
import signal
import threading


def end_with_stdin() -> None:
    """Send ourselves SIGTERM once standard input closes."""

    def watch() -> None:
        while os.read(0, 4096):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, name="lifeline", daemon=True).start()
