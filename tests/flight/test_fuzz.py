"""Whatever comes, in whatever order: no crash, nothing non-finite, and every frame counted."""

import math
import random

import msgpack
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from flight import messages
from flight.commands import CommandError
from flight.task import Task
from tests.flight.test_messages import framed
from tests.flights import FILTERS, clean_inputs, cycle
from tests.reference import STEP_NS

ODD_NUMBERS = [0.0, -1.0, 1e-300, 1e-6, 1.0, 7e6, 9.9e9, 1e19, 1e300, math.inf, -math.inf, math.nan]
ODD_VALUES = [None, True, "", b"", [], {}, [[]], 0, 1, -1, 2**63 - 1, -(2**63), 2**64 - 1]


def damaged(frame, chance):
    """Half are damaged before their checksum is made, so that they reach the filter."""
    fields, choice = msgpack.unpackb(frame[:-5]), chance.random()
    if choice < 0.1:
        return chance.randbytes(chance.choice([0, 3, 40, 5000]))
    if choice < 0.25:
        cut = chance.randrange(len(frame))
        return frame[:cut] + chance.randbytes(chance.randrange(3)) + frame[cut + 1 :]
    place = chance.randrange(len(fields))
    if choice < 0.5:
        fields[place] = chance.choice(ODD_VALUES + ODD_NUMBERS)
    elif choice < 0.6:
        fields[4] += chance.randint(-20, 20) * chance.choice([1, STEP_NS // 3, STEP_NS])
    else:
        place = chance.randrange(5, len(fields))
        if not isinstance(fields[place], bytes | float):
            return frame
        is_array = isinstance(fields[place], bytes)
        numbers = np.frombuffer(fields[place]).copy() if is_array else np.array([fields[place]])
        index = chance.randrange(len(numbers))
        scaled = numbers[index] * (1 + chance.choice([-1, 1]) * 10 ** chance.uniform(-9, 1))
        numbers[index] = chance.choice([scaled, scaled, chance.choice(ODD_NUMBERS)])
        fields[place] = numbers.tobytes() if is_array else float(numbers[0])
    return framed(fields)


def check_published(solution):
    assert np.isfinite(np.frombuffer(solution.state_bytes)).all()
    for name in ("offset_s", "value_m", "sigma_m"):
        assert np.isfinite(solution.innovations[name]).all()
    if solution.states is None:
        assert solution.mode in ("waiting", "fault")
    else:
        assert (np.diag(solution.covariance()) > 0).all()


def check_counted(task, received):
    counts = task.housekeeping()["fates"]
    assert min(counts.values()) >= 0
    assert sum(counts.values()) == received


@pytest.mark.parametrize("count", [10_000, pytest.param(1_000_000, marks=pytest.mark.long)])
def test_fuzzed_frames(count):
    inputs, chance, cycles, copies = clean_inputs(), random.Random(count), 125, 4
    for flight in range(count // (2 * cycles * copies)):
        task = inputs.task((*FILTERS, "subtraction")[flight % 3])
        task.command("measurements", {"gate": ("accept", "force")[flight % 2]})
        for frames in inputs.frames[:cycles]:
            for link, frame in [*enumerate(frames)] * copies:
                task.receive(link, damaged(frame, chance))
            check_published(cycle(task))
        check_counted(task, 2 * cycles * copies)
        # No flight that really happened may be refused for the limits on a snapshot.
        assert Task.restore(task.snapshot()).housekeeping() == task.housekeeping()


class Flight(RuleBasedStateMachine):
    @initialize(name=st.sampled_from(FILTERS), horizon=st.integers(1, 6))
    def configure(self, name, horizon):
        self.inputs, self.received = clean_inputs(), 0
        self.task = self.inputs.task(name, horizon_cycles=horizon)
        self.twin = Task.restore(self.task.snapshot())

    def send(self, link, frame):
        self.received += 1
        for task in (self.task, self.twin):
            task.receive(link, frame)

    def command(self, name, arguments):
        for task in (self.task, self.twin):
            before = task.snapshot()
            try:
                task.command(name, arguments)
            except CommandError:
                assert task.snapshot() == before

    @rule(link=st.integers(0, 1), offset=st.integers(-8, 8), seed=st.none() | st.integers(0, 9999))
    def receive(self, link, offset, seed):
        frame = self.inputs.frames[max(self.task.next_cycle + offset, 0)][link]
        self.send(link, frame if seed is None else damaged(frame, random.Random(seed)))

    @rule(count=st.integers(1, 12), has_inputs=st.booleans())
    def run(self, count, has_inputs):
        for _ in range(count):
            for link, frame in enumerate(self.inputs.frames[self.task.next_cycle] * has_inputs):
                self.send(link, frame)
            solution = cycle(self.task)
            check_published(solution)
            assert cycle(self.twin).frame == solution.frame

    @rule(gate=st.sampled_from(["accept", "inhibit", "force", "other"]))
    def set_gate(self, gate):
        self.command("measurements", {"gate": gate})

    @rule(
        name=st.sampled_from(["reset_covariance", "reinitialise"]),
        sigma_m=st.sampled_from(ODD_NUMBERS),
        guess=st.none() | st.lists(st.floats(-2e9, 2e9), min_size=6, max_size=6),
    )
    def reset(self, name, sigma_m, guess):
        self.command(name, {"position_sigma_m": sigma_m} | ({"guess": guess} if guess else {}))

    @rule(
        satellite=st.sampled_from(["dro_a", "dro_b"]),
        offset=st.floats(-9, 9),
        delta_v_m_s=st.lists(st.floats(-1100, 1100), min_size=3, max_size=3),
    )
    def burn(self, satellite, offset, delta_v_m_s):
        epoch_ns = self.task.housekeeping()["next_epoch_ns"] + round(offset * STEP_NS)
        plan = {"satellite": satellite, "epoch_ns": epoch_ns, "delta_v_m_s": delta_v_m_s}
        self.command("burn", plan | {"sigma_m_s": 0.01})

    @rule(index=st.integers(0, 3))
    def cancel_burn(self, index):
        for burn in self.task.navigator.waiting_burns()[index : index + 1]:
            self.command("cancel_burn", {key: burn[key] for key in ("satellite", "epoch_ns")})

    @rule()
    def load_table(self):
        self.command("load_table", {"table": self.inputs.configuration["table"]})

    @rule()
    def restart_the_twin(self):
        self.twin = Task.restore(msgpack.unpackb(msgpack.packb(self.twin.snapshot())))

    @invariant()
    def every_frame_has_one_fate(self):
        check_counted(self.task, self.received)
        assert all(messages.decode(event).name for event in self.task.take_events())


TestFlight = Flight.TestCase
TestFlight.settings = settings(max_examples=20, stateful_step_count=30)
