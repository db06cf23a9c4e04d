"""Kernels as plain Python. numba reads NUMBA_DISABLE_JIT once, so a flight needs a new process."""

import os
import pickle
import subprocess
import sys

import numpy as np

from flight import messages
from flight.messages import DRO_A, LEO
from tests.flights import FILTERS, Published, clean_inputs, real_inputs
from tests.reference import ROOT

CYCLES = 6
# Flies the pickled flights, and notes the names of the functions that a debugger would see.
FLY = """
import pickle, sys
from flight.task import Task

def fly(configuration, cycles):
    task = Task()
    task.command("configure", configuration)
    for frames in cycles:
        yield [task.receive(link, frame) for link, frame in frames], task.cycle()

traced = set()
flights = pickle.load(sys.stdin.buffer)
sys.settrace(lambda frame, event, argument: traced.add(frame.f_code.co_name))
results = [list(fly(*flight)) for flight in flights]
sys.settrace(None)
pickle.dump((results, traced), sys.stdout.buffer)
"""


def flight_of(inputs, filter_name):
    """The arguments of `configure`, and each cycle's pairs of link and frame."""
    cycles = []
    for by_link in inputs.frames[:CYCLES]:
        cycles.append([])
        for link, frames in zip((LEO, DRO_A), by_link, strict=True):
            cycles[-1] += [(link, f) for f in ([frames] if isinstance(frames, bytes) else frames)]
    # A negative sequence number is noticed only if integers wrap as the machine's do.
    cycles[-1].append((LEO, messages.encode(messages.Range(LEO, -1000, 0, 3e8))))
    return inputs.configuration | {"filter": filter_name}, cycles


def fly_in_a_new_process(flights, disable_jit):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", FLY],
        input=pickle.dumps(flights),
        env=os.environ | {"NUMBA_DISABLE_JIT": disable_jit, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout)


def test_a_flight_in_plain_python_gives_the_compiled_solution_and_can_be_traced():
    flights = [flight_of(clean_inputs(), name) for name in FILTERS]
    flights.append(flight_of(real_inputs(days=0.05), "joint"))
    compiled, traced_when_compiled = fly_in_a_new_process(flights, disable_jit="0")
    plain, traced = fly_in_a_new_process(flights, disable_jit="1")
    assert {"step", "dot_rows", "load_lanes"} <= traced - traced_when_compiled
    for compiled_cycles, plain_cycles in zip(compiled, plain, strict=True):
        for (fates, frame), (plain_fates, plain_frame) in zip(
            compiled_cycles, plain_cycles, strict=True
        ):
            assert plain_fates == fates
            assert_agree(Published(plain_frame), Published(frame))
        assert Published(plain_frame).innovations.size


def assert_agree(found, expected):
    assert found.mode == expected.mode
    assert found.innovations["verdict"].tolist() == expected.innovations["verdict"].tolist()
    for which in ("relative", "absolute"):
        sigmas = np.sqrt(np.diag(expected.covariance(which)))
        assert np.abs((found.states[which] - expected.states[which]) / sigmas).max() < 1e-3
        difference = found.covariance(which) - expected.covariance(which)
        assert np.abs(difference / np.outer(sigmas, sigmas)).max() < 1e-6
