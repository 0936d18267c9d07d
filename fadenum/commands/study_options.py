"""What the commands of the studies share."""

from pathlib import Path

import click

from fadenum.commands.options import Command, json_option
from node_agent.errors import InputError
from node_agent.text import printable


def study_options(command: Command) -> Command:
    out = click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Give the same one again to resume. [default: a new folder in runs/]",
    )
    return out(worker_options(json_option(command)))


def worker_options(command: Command) -> Command:
    options = (
        click.option(
            "--jobs", type=int, metavar="N", help="Processes on this machine. [default: one for each core]"
        ),
        click.option(
            "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://host:8786."
        ),
        click.option(
            "--cell-timeout",
            type=float,
            default=120.0,
            metavar="S",
            help="Give up a run that finishes no update for so many seconds; inf for never. [default: 120]",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command


def from_option(command: Command) -> Command:
    """--from DIR. Without a SCENARIO, the command then takes the one that was measured."""

    def default_scenario(context: click.Context, _: click.Parameter, folder: Path | None) -> Path | None:
        if folder:
            from fadenum.studies.common.measured import measured_scenario

            context.default_map = {"scenario": str(measured_scenario(folder))}
        return folder

    return click.option(
        "--from",
        "measured",
        type=click.Path(path_type=Path),
        metavar="DIR",
        is_eager=True,
        callback=default_scenario,
        help="Replay the cluster that `fadenum latency` or `fadenum advise` measured there.",
    )(command)


def parse_outage(text: str) -> float:
    from coordinator.scenario.sections import from_percent

    try:
        return from_percent(text) if "%" in text else float(text)
    except ValueError:
        raise InputError(f"--outage must be a share, such as 0.05 or 5%, not {text!r}") from None


def note_engine() -> None:
    """A scenario's own engine is passed over in silence, since "sockets" is the default. A flag is not."""
    if click.get_current_context().params.get("engine") == "sockets":
        click.echo("Warning: a study always runs inline; in lockstep that gives the same numbers.", err=True)


def print_table(rows: list[list[str]]) -> None:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def seeds_option(command: Command) -> Command:
    text = "How many seeds, counted up from the scenario's."
    return click.option("--seeds", type=int, default=4, show_default=True, metavar="N", help=text)(command)
