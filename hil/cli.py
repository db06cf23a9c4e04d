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
    seconds: Annotated[float | None, number("Stop after this many seconds.", 0.1, 1e9, "S")] = None,
) -> None:
    """Show a running node's mode, uncertainty, innovations, links and deadline margin."""
    from hil.watch import watch as watch_node

    watch_node(Target(Address.parse(address), keys), seconds)


def bundle(
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The folder for the bundle, which must be new or empty."),
    ],
    machine: Annotated[
        str, typer.Option(help="The target's architecture, as `uname -m` prints it.")
    ] = "aarch64",
    python: Annotated[
        str, typer.Option(metavar="3.X", help="The version of Python on the target.")
    ] = "3.11",
) -> None:
    """Gather the flight node and its dependencies into a bundle that installs with no network."""
    from hil.bundle import build_bundle

    build_bundle(out, machine, python)
    terminal.say(f"The bundle is in {out}")


def deploy(
    destination: Annotated[
        str, typer.Argument(metavar="USER@HOST", help="The target, as ssh names it.")
    ],
    keys: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            envvar="DRONAV_KEYS",
            help="The folder of CURVE keys. If it does not exist, new keys are made in it.",
        ),
    ],
    bundle_folder: Annotated[
        Path | None,
        typer.Option(
            "--bundle",
            metavar="DIR",
            help="The bundle to install. By default one is built to suit the target.",
        ),
    ] = None,
    prefix: Annotated[
        str, typer.Option(metavar="PATH", help="The folder on the target in which to install.")
    ] = "/opt/dronav",
    port: Annotated[
        int, number("The first of the node's five ports.", 1024, 65_531, "PORT", is_whole=True)
    ] = DEFAULT_PORT,
    service: Annotated[
        bool, typer.Option(help="Install and start a systemd service, which needs root or sudo.")
    ] = True,
    core: Annotated[
        int | None,
        number(
            "The core to which the node is pinned. By default it is an isolated core, or the last.",
            low=0,
            high=4095,
            metavar="N",
            is_whole=True,
        ),
    ] = None,
    ssh_options: Annotated[
        list[str] | None,
        typer.Option(
            "--ssh-option",
            "-o",
            metavar="KEY=VALUE",
            help="An option that is passed to ssh with -o. Repeat the flag for more.",
        ),
    ] = None,
) -> None:
    """Install the flight node on a target over SSH, and switch to it if it passes its self-test."""
    from hil.deploy import deploy as deploy_bundle
    from hil.ssh import Ssh

    def announce(stage: str, done: int, total: int) -> None:
        terminal.say(stage)

    ssh = Ssh(destination, ssh_options or [])
    deploy_bundle(ssh, keys, bundle_folder, prefix, port, service, announce, core)


COMMANDS = profile, watch, bundle, deploy
