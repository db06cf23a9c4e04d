"""Holds the compiled joint filter, flown through `Task`, to its plain numpy twin."""

from collections import defaultdict
from itertools import chain

import numpy as np

from flight import messages
from flight.commands import checked_arguments
from flight.core.table import Table
from flight.interface import DEFAULT_PATHS, MEASUREMENT_NAMES, TaggedRange, Verdict
from flight.messages import Estimates, NavState, Range, Ranges
from flight.task import Task
from ground_sim.ops.flights.direct import deputy_configuration
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.versions import WITHOUT_LEARNING
from ground_sim.sim.truth.world import generate
from tests.flight.core.numpy_joint_filter import ROWS, SIZE, Burn, Fix, NumpyJointFilter, dro_of
from tests.flights import altered, cycle, frames_of, longer, unpacked

CYCLES = 25
# The two differ in their integrators, and the compiled filter takes its partials from series.
LIMIT_SIGMAS = 1e-3
# Each is the craft, the time since the first cycle, the impulse and its sigma. The truth has no
# such burns, so they are small enough for the filter to absorb. The last unloads a wheel.
BURNS = (
    ("dro_b", 625.0, [0.004, -0.003, 0.002], 0.005),
    ("dro_b", 645.0, [-0.002, 0.001, 0.003], 0.003),
    ("dro_a", 930.0, [0.0, 0.0, 0.0], 0.001),
)


def flight_of(scenario_name):
    """The arguments of `configure`, and each cycle's frames from the LEO and from DRO-A."""
    overrides = {"days": 0.05, "warmup_days": 0.1, "seed": 1001, "filter.name": "joint"}
    scenario = load_scenario(
        scenario_name, overrides | WITHOUT_LEARNING | {"link.occultation": False}
    )
    world = generate(scenario)
    configuration = deputy_configuration(scenario, world) | {"estimates_every_cycles": 1}
    return configuration, list(frames_of(scenario, world))[:CYCLES]


def read_cycle(frames, origin_ns):
    """Returns the nav state, the fix and the ranges by path, from one cycle's frames."""
    nav, fix, ranges = None, None, defaultdict(list)
    for message in map(messages.decode, frames):
        epoch_ns, tagged = message.epoch_ns, []
        if type(message) is NavState:
            nav, epoch_ns = message, message.range_epoch_ns
            if message.range_m is not None:
                tagged = [(epoch_ns, message.range_m, MEASUREMENT_NAMES.index("range_a"))]
        elif type(message) is Range:
            tagged = [(epoch_ns, message.range_m, MEASUREMENT_NAMES.index("range_b"))]
        elif type(message) is Ranges:
            tagged = np.frombuffer(message.ranges, TaggedRange.dtype).tolist()
        for tag_ns, range_m, measurement in tagged:
            ranges[MEASUREMENT_NAMES[measurement]].append(((tag_ns - origin_ns) / 1e9, range_m))
        if fix is None and getattr(message, "fix", b""):
            numbers_m = np.frombuffer(message.fix)
            fix = Fix((epoch_ns - origin_ns) / 1e9, numbers_m[:3], numbers_m[3])
    return nav, fix, dict(ranges)


def fly_both(configuration, frames, burns):
    """Yields the task, its solution, the twin and the twin's innovations, after each cycle."""
    settings, task = checked_arguments("configure", configuration), Task()
    task.command("configure", configuration)
    table, first_ns = Table.from_bytes(settings["table"]), settings["first_epoch_ns"]
    first_s, twin, twin_burns = (first_ns - table.start_ns) / 1e9, None, []
    for craft, after_s, delta_v_m_s, sigma_m_s in burns:
        when = {"satellite": craft, "epoch_ns": first_ns + round(after_s * 1e9)}
        task.command("burn", when | {"delta_v_m_s": delta_v_m_s, "sigma_m_s": sigma_m_s})
        twin_burns.append(Burn(craft, first_s + after_s, np.array(delta_v_m_s), sigma_m_s))
    for from_leo, from_chief in frames:
        nav, fix, ranges = read_cycle(from_leo + from_chief, table.start_ns)
        if twin is None:
            state, covariance = np.frombuffer(nav.state), unpacked(np.frombuffer(nav.covariance))
            twin = NumpyJointFilter(table, settings, first_s, state, covariance, twin_burns)
            # The nav state already holds this cycle's fix and DRO-A's ranges.
            fix, ranges = None, {path: ranges[path] for path in ranges if dro_of(path) == "dro_b"}
        else:
            twin.time_update()
        yield task, cycle(task, from_leo, from_chief), twin, twin.measurement_update(fix, ranges)


def orbit_differences(solution, twin):
    """In sigmas, and for covariances as shares of the product of two sigmas."""
    chief, deputy = np.eye(SIZE)[ROWS["dro_a.orbit"]], np.eye(SIZE)[ROWS["dro_b.orbit"]]
    for which, M in (("absolute", deputy), ("relative", deputy - chief)):
        covariance = M @ twin.P @ M.T
        sigmas = np.sqrt(np.diag(covariance))
        yield f"{which} state", (solution.states[which] - M @ twin.X) / sigmas
        difference = solution.covariance(which) - covariance
        yield f"{which} covariance", difference / np.outer(sigmas, sigmas)


def parameter_differences(task, twin):
    """Of all the states but the orbits, and of the noise that covariance matching has set."""
    [estimates] = (m for m in map(messages.decode, task.take_events()) if type(m) is Estimates)
    pairs, blocks = np.frombuffer(estimates.pairs).reshape(-1, 2), defaultdict(list)
    for name, pair in zip(estimates.names, pairs, strict=True):
        blocks[name.rpartition(".")[0]].append(pair)
    for name, block_pairs in blocks.items():
        values, sigmas = np.transpose(block_pairs)
        twin_sigmas = np.sqrt(np.diag(twin.P)[ROWS[name]])
        scales = np.maximum(twin_sigmas, 1e-12)  # A state that is known has no sigma.
        yield name, (values - twin.X[ROWS[name]]) / scales
        yield f"{name} sigma", (sigmas - twin_sigmas) / scales
    for craft, scale in task.housekeeping()["noise_scales"].items():
        yield f"{craft} noise scale", np.log(scale) - twin.matching[craft].log_scale


def innovation_differences(solution, innovations):
    names = [MEASUREMENT_NAMES[code] for code in solution.innovations["measurement"]]
    assert names == list(innovations)
    for name, published in zip(names, solution.innovations, strict=True):
        twin = innovations[name]
        assert Verdict.labels()[published["verdict"]] == ("used" if twin.is_used else "gated")
        yield f"{name} innovation", (published["value_m"] - twin.value_m) / twin.sigma_m
        yield f"{name} innovation sigma", published["sigma_m"] / twin.sigma_m - 1


def assert_agreement(configuration, frames, burns=()):
    """Returns the names of the measurements that were used, and of those that were gated."""
    differences, used, gated = defaultdict(list), set(), set()
    for task, solution, twin, innovations in fly_both(configuration, frames, burns):
        used |= {name for name in innovations if innovations[name].is_used}
        gated |= {name for name in innovations if not innovations[name].is_used}
        for name, difference in chain(
            orbit_differences(solution, twin),
            parameter_differences(task, twin),
            innovation_differences(solution, innovations),
        ):
            differences[name].append(np.abs(difference).max())
    largest = {name: np.max(values) for name, values in differences.items()}
    assert {name: value for name, value in largest.items() if not value < LIMIT_SIGMAS} == {}
    return used, gated


def test_they_agree_in_the_papers_world_and_both_gate_an_outlier():
    configuration, frames = flight_of("near")
    [range_b], from_chief = frames[20]
    frames[20] = [longer(range_b, 100.0)], from_chief
    assert assert_agreement(configuration, frames) == ({"range_a", "range_b"}, {"range_b"})


def test_they_agree_with_free_clocks_and_curvature_noise():
    configuration, frames = flight_of("near-clocks")
    settings = {"curvature_noise": True, "leo_clock_white_m2_s": 1e-3, "leo_clock_walk_m2_s3": 1e-8}
    used, _ = assert_agreement(configuration | settings, frames)
    assert used >= {"range_a", "range_b"}


def test_they_agree_with_the_flight_model_and_burns():
    configuration, frames = flight_of("near-flight")
    used, _ = assert_agreement(configuration, frames, BURNS)
    assert used == {*configuration.get("paths", DEFAULT_PATHS), "fix_x", "fix_y", "fix_z"}


def test_they_agree_in_a_coast_from_a_known_state():
    """The sigmas are then small enough for the planets and the clocks' rates to show."""
    configuration, frames = flight_of("near-flight")
    [nav] = (frame for frame in frames[0][1] if type(messages.decode(frame)) is NavState)
    known = altered(nav, covariance=bytes(messages.NAV_COVARIANCE_BYTES))
    settings = {"position_sigma_m": 0.01, "velocity_sigma_m_s": 1e-6, "cr_sigma": 0.0}
    settings |= {"relative_bias_sigma_m": 0.0, "relative_drift_sigma_m_s": 0.0}
    coast = [([], [known])] + [([], [])] * CYCLES
    assert assert_agreement(configuration | settings, coast) == (set(), set())
