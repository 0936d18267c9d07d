"""The first container of a Compose file: gives each process a volume with its own secret key alone.

The keys are those that `fadenum deploy` wrote or, for the ready file, are made at first start.
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import click

from fadenum.deployment.plan import process_name
from node_agent.errors import InputError
from node_agent.wire import keys


def fill(volumes: Mapping[keys.Owner, Path], given: Path | None) -> None:
    if given:
        held = {owner: keys.read_identity(given, owner) for owner in volumes}
        for warning in (text for owner in volumes for text in keys.exposure(given, owner)):
            click.echo(f"Warning: {warning}", err=True)
        wanted = keys.Keys(keys.read_public(given), {owner: own.secret for owner, own in held.items()})
    else:
        wanted = _kept(volumes) or keys.generate(owner for owner in volumes if owner is not None)
    for owner, volume in volumes.items():
        # Compose runs this again whenever it starts a node, while others may be reading their keys.
        if _kept({owner: volume}) != keys.Keys(wanted.public, {owner: wanted.secret[owner]}):
            for stale in volume.iterdir():
                stale.unlink()
            # Readable by the container's user, whoever that is. On the host only root reaches a volume.
            wanted.write(volume, [owner], mode=0o444)


def _kept(volumes: Mapping[keys.Owner, Path]) -> keys.Keys | None:
    """The keys in these volumes, if each has its own and they belong together."""
    try:
        held = [keys.read_identity(volume, owner) for owner, volume in volumes.items()]
    except InputError:
        return None
    if any(own.public != held[0].public for own in held):
        return None
    return keys.Keys(held[0].public, {own.owner: own.secret for own in held})


@click.command()
@click.option("--coordinator", is_flag=True, help="The coordinator runs on this machine.")
@click.option("--given", type=click.Path(path_type=Path), help="A key folder to take the keys from.")
@click.argument("node_ids", nargs=-1)
def main(coordinator: bool, given: Path | None, node_ids: tuple[str, ...]) -> None:
    owners = (keys.COORDINATOR, *node_ids) if coordinator else node_ids
    try:
        fill({owner: Path("/volumes", process_name(owner)) for owner in owners}, given)
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_code)


if __name__ == "__main__":
    main()
