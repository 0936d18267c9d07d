"""`fadenum node`. It imports nothing of the coordinator's, which keeps a node small."""

import signal
import sys
from pathlib import Path

import click

from fadenum.commands.options import Command, plugin_option
from node_agent.errors import InputError


def security_options(command: Command) -> Command:
    folder = click.Path(path_type=Path)
    command = click.option("--insecure", is_flag=True, help="Listen beyond loopback with no keys.")(command)
    return click.option("--keys", "key_folder", type=folder, metavar="DIR", help="The folder of keys.")(
        command
    )


machine_option = click.option(
    "--machine", default="", metavar="NAME", help="What `fadenum advise` calls this machine."
)


@click.command()
@click.option("--id", "node_id", required=True, metavar="ID", help="The node's id in the scenario.")
@click.option("--coordinator", default="127.0.0.1:7400", show_default=True, metavar="HOST:PORT")
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Where peers connect. Default: a free port, on loopback only if the coordinator is.",
)
@click.option(
    "--advertise",
    metavar="HOST[:PORT]",
    help="Where peers find that port, if they see it elsewhere, as behind NAT or outside a container.",
)
@security_options
@click.option(
    "--wait",
    "wait_s",
    type=float,
    default=120,
    show_default=True,
    envvar="FADENUM_WAIT",
    metavar="SECONDS",
    help="How long to look for the coordinator, at the start and when the network is cut.",
)
@click.option(
    "--stay", is_flag=True, envvar="FADENUM_STAY", help="After a run, wait without limit for the next one."
)
@machine_option
@plugin_option
def command(
    node_id: str,
    coordinator: str,
    listen: str | None,
    advertise: str | None,
    key_folder: Path | None,
    insecure: bool,
    wait_s: float,
    stay: bool,
    machine: str,
) -> None:
    """Be one node of a deployment, until the coordinator ends the run.

    It needs no scenario: the coordinator sends it its share. If it dies, start it again and it rejoins.
    """
    # A container's first process ignores SIGTERM unless it has a handler. This one unwinds and says goodbye.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from node_agent import plugins
    from node_agent.process.agent import Settings, serve
    from node_agent.wire import addresses, keys

    if not wait_s > 0:
        raise InputError(f"--wait must be more than 0 seconds, not {wait_s:g}")
    target = addresses.parse(coordinator, "--coordinator")
    own = addresses.parse(listen, "--listen", default_port=0) if listen else addresses.facing(target)
    advertised = addresses.parse(advertise, "--advertise", default_port=0) if advertise else None
    identity = keys.identity_for(node_id, own, key_folder, insecure)
    plugins.load_entry_points()
    serve(Settings(node_id, target, own, advertised, identity, wait_s, machine), stay)
