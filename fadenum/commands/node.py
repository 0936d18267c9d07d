"""`fadenum node`. It imports nothing of the coordinator's, which keeps a node small."""

import os
import signal
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadenum.commands.options import Command, plugin_option
from node_agent.errors import InputError
from node_agent.text import printable

if TYPE_CHECKING:
    from node_agent.wire.addresses import Address
    from node_agent.wire.keys import Identity, Owner


def security_options(command: Command) -> Command:
    folder = click.Path(path_type=Path)
    command = click.option("--insecure", is_flag=True, help="Listen beyond loopback with no keys.")(command)
    return click.option("--keys", "key_folder", type=folder, metavar="DIR", help="The folder of keys.")(
        command
    )


def identify(owner: "Owner", listen: "Address", key_folder: Path | None, insecure: bool) -> "Identity | None":
    """What the `security_options` ask for."""
    from node_agent.wire import keys

    identity = keys.identity_for(owner, listen, key_folder, insecure)
    for warning in keys.exposure(key_folder, owner) if key_folder else ():
        click.echo(f"Warning: {printable(warning)}", err=True)
    return identity


def _as_written(word: str, known: Collection["Owner"] = ()) -> str:
    """Launchers write a name in UTF-8 whatever the locale, and a person types it in the locale's encoding."""
    try:
        raw = os.fsencode(word)
        utf8 = raw.decode()
    except UnicodeError:
        return word
    if known:
        return utf8 if utf8 in known else word
    return utf8 if len(raw) == len(word) else word  # text in a multibyte locale may be valid UTF-8 by chance


machine_option = click.option(
    "--machine",
    default="",
    callback=lambda _, __, name: _as_written(name),
    metavar="NAME",
    help="What `fadenum advise` calls this machine.",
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
    node_id = _as_written(node_id, keys.read_public(key_folder) if key_folder and not insecure else ())
    identity = identify(node_id, own, key_folder, insecure)
    plugins.load_entry_points()
    serve(Settings(node_id, target, own, advertised, identity, wait_s, machine), stay)
