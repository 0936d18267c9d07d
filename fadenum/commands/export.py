from pathlib import Path

import click

from fadenum.commands.options import plugin_option


@click.command("export")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@plugin_option
def command(folder: Path, file: Path, force: bool) -> None:
    """Write the trajectories of the run in DIR, a row for each slot. FILE ends in .npz, .mat or .csv."""
    from fadenum.api import export

    export(folder, file, force)
    click.echo(f"Wrote {file}", err=True)
