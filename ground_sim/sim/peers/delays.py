"""How long each frame takes on a link into DRO-B: a fixed delay, a jitter and a light time."""

from flight import messages
from ground_sim.common.randomness import stream
from ground_sim.sim.peers import framing
from ground_sim.sim.scenario.schema import Scenario


class LinkDelay:
    """The delays of `leo_b` or `a_b`, in seconds of flight."""

    def __init__(self, scenario: Scenario, link: str) -> None:
        # The draws are indexed by cycle, so that every transport meets the same ones.
        draws = stream(scenario.seed, f"{link} jitter").random(scenario.cycles)
        self._delays_s = scenario.network.fixed_delay_s(link) + scenario.network.jitter_s * draws

    def of_frame_s(self, frame: bytes, cycle: int, light_time_s: float) -> float:
        """For a frame that is sent in this cycle."""
        if light_time_s and _is_measured_by_deputy(frame):
            light_time_s = 0.0
        return float(self._delays_s[cycle]) + light_time_s


def _is_measured_by_deputy(frame: bytes) -> bool:
    try:
        return framing.holds_only_deputy_ranges(messages.decode(frame))
    except messages.MessageError:  # The scenario's faults have corrupted it.
        return False
