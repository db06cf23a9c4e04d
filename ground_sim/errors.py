"""The two ways in which a command fails without a traceback."""


class InputError(ValueError):
    """Something the user supplied cannot be used. The message names the cause; exit status 2."""


class RunError(RuntimeError):
    """Good input, but the work could not be finished, as when a node dies; exit status 1."""
