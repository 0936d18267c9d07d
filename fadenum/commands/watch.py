import os
import re
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click

from fadenum.commands.options import plugin_option
from node_agent.errors import ClusterError


def _host_names(_: click.Context, __: click.Parameter, given: Sequence[str]) -> list[str]:
    """Without their ports, which the server does not compare."""
    names = []
    for text in given:
        if not (found := re.fullmatch(r"((?:[\w-]{1,63}\.)*[\w-]{1,63})(:\d+)?", text)):
            raise click.BadParameter(f"{text!r} is not one host's name, such as lab.example.org")
        names.append(found[1].lower())
    return names


allow_host_option = click.option(
    "--allow-host",
    "hosts",
    multiple=True,
    envvar="FADENUM_ALLOW_HOST",
    callback=_host_names,
    metavar="NAME",
    help="Let the live page answer to this name too, behind a reverse proxy. Repeatable.",
)


@click.command("watch")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="[default: 8750, or any free one]")
@click.option(
    "--in-container", is_flag=True, help="Listen on every address, for a port that is published on 127.0.0.1."
)
@allow_host_option
@click.option("--until-input-ends", is_flag=True, hidden=True)
@plugin_option
def command(
    folder: Path, port: int | None, in_container: bool, hosts: list[str], until_input_ends: bool
) -> None:
    """Show a run on a live page at 127.0.0.1, while it goes or afterwards.

    DIR is a run's folder, or a folder of runs, whose newest is shown.
    """
    from fadenum.watch.server import serve

    if until_input_ends:
        threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    serve(folder, port, in_container, lambda url: click.echo(f"Watch at {url}"), hosts)


@contextmanager
def watching(folder: Path, hosts: Sequence[str] = ()) -> Iterator[None]:
    """`fadenum watch` in a process of its own, which ends with the block, or with this process."""
    from coordinator.engine.sockets.launcher import own_command

    allowed = [f"--allow-host={name}" for name in hosts]
    arguments, environment = own_command("watch", "--until-input-ends", *allowed, str(folder.absolute()))
    # In a process group of its own, so that the Ctrl-C that stops a run leaves its page.
    with subprocess.Popen(
        arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True, process_group=0
    ) as child:
        if not (address := child.stdout.readline() if child.stdout else ""):
            raise ClusterError("the live page did not start")
        click.echo(address, nl=False, err=True)
        yield


def linger() -> None:
    """Keep the page for someone at a terminal."""
    if sys.stdin.isatty() and sys.stdout.isatty():
        click.echo("The page stays until you press Enter.", err=True)
        sys.stdin.readline()
