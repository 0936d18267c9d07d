"""`fadenum init`."""

import shlex
from pathlib import Path

import click


@click.command()
@click.argument("file", required=False)
@click.option("--out", metavar="FILE", help="The same as FILE.")
@click.option("--from", "builtin", metavar="NAME", help="Start from a built-in scenario, such as paper.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(file: str | None, out: str | None, builtin: str | None, force: bool) -> None:
    """Write a commented scenario to start from.

    FILE is scenario.toml by default, and - prints the scenario.
    """
    from coordinator.scenario.files import SCENARIO_FILE, builtin_text, starter_text, write_new

    if file and out:
        raise click.UsageError("give FILE or --out, not both")
    text = builtin_text(builtin) if builtin else starter_text()
    path = Path(file or out or SCENARIO_FILE)
    if str(path) == "-":
        click.echo(text.encode(), nl=False)
        return
    if path.is_dir():
        path /= SCENARIO_FILE
    write_new(path, text, replace=force)
    click.echo(f"Wrote {path}. Edit it, then: fadenum run {shlex.quote(str(path))}")
