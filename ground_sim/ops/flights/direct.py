"""The `direct` transport: the three nodes' objects in one process, passing the same frames."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from flight.commands import COMMANDS
from flight.node.link import Address
from ground_sim.analysis.results.estimates import sampling_cycles
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.common.progress import Progress, silent
from ground_sim.ops.flights.deputy import Deputy
from ground_sim.sim.peers.chief import ChiefNode, Upload
from ground_sim.sim.peers.leo import LeoNode, signals
from ground_sim.sim.peers.outsider import Outsider, invite
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World, deputy_guess, require_horizon


def deputy_configuration(scenario: Scenario, world: World) -> dict[str, Any]:
    """The arguments of DRO-B's `configure` command."""
    upload = {"table": world.table.to_bytes(), "guess": deputy_guess(scenario, world).tolist()}
    sampling = {"estimates_every_cycles": sampling_cycles(scenario.cycles)}
    return onboard.deputy_settings(scenario) | upload | sampling | _peer_timeout(scenario, world)


def _peer_timeout(scenario: Scenario, world: World) -> dict[str, int]:
    """A delay that varies from one message to the next leaves gaps, which are no loss of a peer."""
    spread_s = scenario.network.jitter_s + max(world.longest_light_times_s.values())
    usual_cycles = COMMANDS["configure"]["peer_timeout_cycles"].default
    return {"peer_timeout_cycles": usual_cycles + scenario.cycles_late(spread_s)}


def fly_direct(
    flights: Sequence[tuple[Scenario, Telemetry]],
    world: World,
    folder: Path | None = None,
    progress: Progress = silent,
    outside: Mapping[str, Address] | None = None,
) -> None:
    """Fly scenarios that differ at most in DRO-B's filter, behind one LEO and one DRO-A."""
    scenario, total = flights[0][0], len(world.epochs_ns)
    restarts = {downtime.start for downtime in scenario.downtimes("dro_b")}
    estimates: list[bytes] = []
    with ExitStack() as stack:
        theirs = {
            name: stack.enter_context(closing(Outsider(name, scenario, address)))
            for name, address in (outside or {}).items()
        }
        invite(outside or {}, progress)
        leo = LeoNode(scenario, True, theirs.get("leo"))
        chief = ChiefNode(scenario, Upload.draw(scenario, world), True, theirs.get("dro_a"))
        deputies = []
        for variant, telemetry in flights:
            require_horizon(variant, world)  # The world was made for only one of the horizons.
            telemetry.chief_estimates = estimates
            telemetry.channels = {"leo": leo.counts, "dro_a": chief.counts}
            deputy = Deputy(deputy_configuration(variant, world), telemetry, folder)
            deputies.append(deputy)
            stack.callback(deputy.close)
            for burn in onboard.burn_commands(variant, keeping=world.keeping):
                deputy.command("burn", burn)
        for done, signal in enumerate(signals(scenario, world), start=1):
            cycle, to_chief, from_leo = leo.step(signal)
            from_chief, estimate = chief.step(to_chief)
            if estimate:
                estimates.append(estimate)
            if cycle >= 0:  # DRO-B takes no part in the warm-up.
                for deputy in deputies:
                    if cycle in restarts:
                        deputy.restart()
                    deputy.cycle(from_leo, from_chief)
            if done % 256 == 0 or done == total:
                progress("Flying", done, total)
