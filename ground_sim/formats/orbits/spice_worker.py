"""Evaluates one SPK file with NAIF's toolkit, in a process of its own.

The toolkit keeps global state, and a damaged file can crash it or make it loop for ever. This is
run as a script, so that it need not import the rest of the package.
"""

import pickle
import resource
import sys

_CPU_LIMIT_S = 120
# The rest of NAIF's leapseconds kernel: TT less TAI, and its series for TDB less TT.
_TIME_CONSTANTS = {
    "DELTA_T_A": [32.184],
    "K": [1.657e-3],
    "EB": [1.671e-2],
    "M": [6.239996, 1.99096871e-7],
}


def serve(path: str) -> None:
    """Answers each (target, seconds of TDB, frame, observer) with states, or with a complaint.

    The leap seconds come first. Type 10 needs them, as the epochs of element sets are in UTC.
    """
    import spiceypy
    from spiceypy import cyice

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(
        resource.RLIMIT_CPU, (_CPU_LIMIT_S, resource.getrlimit(resource.RLIMIT_CPU)[1])
    )
    leap_seconds = [float(value) for pair in pickle.load(sys.stdin.buffer) for value in pair]
    for key, values in (_TIME_CONSTANTS | {"DELTA_AT": leap_seconds}).items():
        spiceypy.pdpool(f"DELTET/{key}", values)
    is_loaded = False
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        request = pickle.load(sys.stdin.buffer)
        try:
            if not is_loaded:
                spiceypy.spklef(path)
                is_loaded = True
            answer = cyice.spkgeo_v(*request)[0]
        except spiceypy.SpiceyError as error:
            answer = f"{error.short} {error.long}"
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve(sys.argv[1])
