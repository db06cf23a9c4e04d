"""systemd's readiness and watchdog notices (sd_notify). Silent when not run as a service."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    if not (path := os.environ.get("NOTIFY_SOCKET")):
        return
    # A leading @ stands for the zero byte of a name in Linux's abstract namespace.
    address = "\0" + path[1:] if path.startswith("@") else path
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.sendto(state.encode(), socket.MSG_DONTWAIT, address)
