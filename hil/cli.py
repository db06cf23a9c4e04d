"""The commands that `hil` adds to `dronav`: those for a target."""

from pathlib import Path
from typing import Annotated

import typer

from flight.node.link import DEFAULT_PORT, Address
from ground_sim.cli import options, terminal
from ground_sim.cli.options import number
from ground_sim.ops.node.client import Target
from hil.profile.command import profile


def watch(
    address: options.NodeAddress,
    keys: options.Keys = None,
    seconds: Annotated[float | None, number("Stop after this long.", 0.1, 1e9, "S")] = None,
) -> None:
    """Show a running node's mode, uncertainty, innovations, links and margin."""
    from hil.watch import watch as watch_node

    watch_node(Target(Address.parse(address), keys), seconds)


def bundle(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    machine: Annotated[str, typer.Option(help="The target's `uname -m`.")] = "aarch64",
    python: Annotated[str, typer.Option(metavar="3.X", help="The target's Python.")] = "3.11",
) -> None:
    """Gather the flight node and its dependencies, to install with no network."""
    from hil.bundle import build_bundle

    build_bundle(out, machine, python)
    terminal.say(f"The bundle is in {out}")


def deploy(
    destination: Annotated[str, typer.Argument(metavar="USER@HOST", help="As ssh takes it.")],
    keys: Annotated[
        Path,
        typer.Option(metavar="DIR", envvar="DRONAV_KEYS", help="CURVE keys; made if it is new."),
    ],
    bundle_folder: Annotated[
        Path | None,
        typer.Option("--bundle", metavar="DIR", help="By default, one is built for the target."),
    ] = None,
    prefix: Annotated[str, typer.Option(metavar="PATH", help="Where it goes.")] = "/opt/dronav",
    port: Annotated[
        int, typer.Option(min=1024, max=65_531, help="The first of five.")
    ] = DEFAULT_PORT,
    service: Annotated[bool, typer.Option(help="Install the systemd unit, using sudo.")] = True,
    core: Annotated[
        int | None,
        typer.Option(min=0, max=4095, help="To pin to; by default an isolated one, or the last."),
    ] = None,
    ssh_options: Annotated[
        list[str] | None,
        typer.Option("--ssh-option", "-o", metavar="KEY=VALUE", help="Passed to ssh as -o."),
    ] = None,
) -> None:
    """Install the flight node on a target over SSH, and switch to it once it has passed."""
    from hil.deploy import deploy as deploy_bundle
    from hil.ssh import Ssh

    def announce(stage: str, done: int, total: int) -> None:
        terminal.say(stage)

    ssh = Ssh(destination, ssh_options or [])
    deploy_bundle(ssh, keys, bundle_folder, prefix, port, service, announce, core)


COMMANDS = profile, watch, bundle, deploy
