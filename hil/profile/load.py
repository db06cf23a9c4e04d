"""Keeps a share of one core busy: `python -m hil.profile.load CORE SHARE`."""

import os
import random
import sys
import time

from flight.node.host.lifeline import end_with_stdin

# Slots vary in length, or the load could fall in step with the node and always miss its cycles.
_SHORTEST_SLOT_S, _LONGEST_SLOT_S = 0.005, 0.015


def keep_busy(share: float) -> None:
    """In each slot, spin until that share of it has been ours, and sleep for the rest."""
    while True:
        slot_s = random.uniform(_SHORTEST_SLOT_S, _LONGEST_SLOT_S)
        end_s, enough_cpu_s = time.monotonic() + slot_s, time.process_time() + share * slot_s
        while time.process_time() < enough_cpu_s and time.monotonic() < end_s:
            pass
        if (left_s := end_s - time.monotonic()) > 0:
            time.sleep(left_s)


def main(core: str, share: str) -> None:
    end_with_stdin()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {int(core)})
    print("ready", flush=True)
    keep_busy(float(share))


if __name__ == "__main__":
    main(*sys.argv[1:])
