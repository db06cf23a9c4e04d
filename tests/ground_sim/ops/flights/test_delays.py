"""Links with delays: when frames arrive, and that a flight through them is whole."""

import time

import numpy as np
import pytest
import zmq

from flight import messages
from flight.messages import Mark, NavState, Ranges
from ground_sim import api
from ground_sim.common.errors import InputError
from ground_sim.ops.flights.uplink import PacedUplink
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.world import generate
from hil.workload import cycles_of

TEN_HERTZ = {"step_s": 0.1, "warmup_days": 0, "days": 6 / 86_400, "link.occultation": False}


def lateness(name, settings):
    """For each link, every message that holds data, with the cycles by which it came late."""
    scenario = load_scenario(name, TEN_HERTZ | {"link.interval_s": 0.1} | settings)
    world, found = generate(scenario), ([], [])
    for cycle, by_link in enumerate(cycles_of(scenario, world)):
        for link, frames in enumerate(by_link):
            for message in map(messages.decode, frames):
                own_cycle = (message.epoch_ns - scenario.first_epoch_ns) // scenario.step_ns
                if not isinstance(message, Mark):
                    found[link].append((message, cycle - own_cycle))
    return world, *found


def test_each_link_has_its_own_delay():
    _, leo, chief = lateness("near", {"network.leo_delay_s": 1.3, "network.dro_a_delay_s": 0.24})
    assert [late for _, late in leo] == [13] * (61 - 13)
    assert [late for _, late in chief] == [2] * (61 - 2)


def test_jitter_spreads_the_arrivals_within_its_bound():
    _, leo, _ = lateness("near", {"network.leo_delay_s": 0.5, "network.jitter_s": 0.3})
    assert {late for _, late in leo} == {5, 6, 7, 8}


def test_light_time_delays_what_is_relayed_and_not_the_deputys_own_ranges():
    world, leo, chief = lateness("near-flight", {"network.light_time": True})
    cycles_of_light = round(world.ranges["range_b"].ranges_m[0] / 299_792_458 / 0.1)
    assert {(type(each), bool(each.fix), late) for each, late in leo} == {
        (Ranges, False, 0),
        (Ranges, True, cycles_of_light),
    }
    assert {late for each, late in chief if isinstance(each, NavState)} == {cycles_of_light}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"network.leo_delay_s": 1.65}, "network.leo_delay_s: .*horizon_cycles to at least 17"),
        ({"network.dro_a_delay_s": 1, "network.jitter_s": 1}, "dro_a_delay_s and network.jitter_s"),
        ({"network.leo_delay_s": 30}, "at most 256, so lengthen step_s"),
        ({"network.leo_delay_s": 1, "network.light_time": True}, "and network.light_time"),
    ],
)
def test_a_delay_beyond_the_horizon_is_named_before_flying(settings, words):
    with pytest.raises(InputError, match=words):
        generate(load_scenario("near-flight", TEN_HERTZ | settings))


def test_a_paced_uplink_holds_each_frame_for_its_own_delay():
    class Loopback:
        def connect(self, context, kind, port):
            sender = context.socket(kind)
            sender.connect("inproc://link")
            return sender

    context = zmq.Context()
    receiver = context.socket(zmq.PULL)
    receiver.bind("inproc://link")
    uplink, sent_s = PacedUplink(context, Loopback(), 0), time.monotonic()
    for delay_s in (0.3, 0.0, 0.15):
        uplink.send(str(delay_s).encode(), delay_s)
    arrivals = [(float(receiver.recv()), time.monotonic() - sent_s) for _ in range(3)]
    uplink.drain()
    context.destroy(linger=0)
    assert [delay_s for delay_s, _ in arrivals] == [0.0, 0.15, 0.3]
    assert all(taken_s >= delay_s for delay_s, taken_s in arrivals)


def test_a_delayed_flight_is_whole_on_every_transport(tmp_path):
    settings = TEN_HERTZ | {
        "link.interval_s": 1,
        "filter.horizon_cycles": 64,
        "network.leo_delay_s": 0.4,
        "network.jitter_s": 0.5,
        "network.light_time": True,
    }
    ways = {"direct": {"transport": "direct"}, "lockstep": {}, "paced": {"speed": 2}}
    summaries = {
        name: api.simulate("near-flight", settings=settings, out=tmp_path / name, **way).summary
        for name, way in ways.items()
    }
    assert summaries["direct"]["solution_sha256"] == summaries["lockstep"]["solution_sha256"]
    in_transit = summaries["direct"]["messages"]["channel"]["in_transit"]
    for summary in summaries.values():
        assert summary["complete"]
        assert summary["messages"]["channel"]["in_transit"] == in_transit > 0
        assert not summary["messages"]["fates"]["too_old"]
        assert not {"peer_lost", "peer_restarted", "catching_up"} & summary["events"].keys()
        assert np.isfinite(summary["position_rms_m"])
