"""The two ways in which a command fails without a traceback."""

import errno

FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """Something the user supplied cannot be used. The message names the cause; exit status 2."""


class RunError(RuntimeError):
    """Good input, but the work could not be finished, as when a node dies; exit status 1."""


def describe(error: BaseException) -> str:
    """A failure's cause, as a user should read it."""
    if isinstance(error, KeyboardInterrupt):
        return "an interruption"
    if isinstance(error, OSError) and error.strerror:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        return f"the disk is full ({cause})" if error.errno in FULL_DISK else cause
    if isinstance(error, InputError | RunError | OSError):
        return str(error)
    # Nobody expected this one, so its message may mean little without its type.
    return f"{type(error).__name__}: {error}".removesuffix(": ")
