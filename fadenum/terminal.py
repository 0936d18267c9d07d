"""What the commands show: progress on standard error, and the summary on standard output."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from fadenum.summary_text import headline, summary_rows
from node_agent.errors import EXIT_DIVERGED, EXIT_INTERRUPTED, ClusterError
from node_agent.text import printable

if TYPE_CHECKING:
    from coordinator.channel.measured.account import Account
    from fadenum.result import Result

Show = Callable[..., None]

LINE_EVERY_S = 2.0
EXIT_CODES = {"diverged": EXIT_DIVERGED, "interrupted": EXIT_INTERRUPTED}


def echo_json(value: object) -> None:
    from coordinator.plain import json_ready  # here, because a node imports nothing of the coordinator's

    click.echo(json.dumps(json_ready(value), indent=2, allow_nan=False))


def _metrics(metrics: Mapping[str, float] | None) -> str:
    return "  ".join(
        f"{name} {value:{',.0f' if value >= 1e3 else '.3g'}}" for name, value in (metrics or {}).items()
    )


@contextmanager
def progress_display(label: str, total: int) -> Iterator[Show]:
    """Yields show(done, metrics=None, stage=None): a bar on a terminal, and plain lines elsewhere.

    A `stage` takes the label's place, for a second pass over the same total.
    """
    if not sys.stderr.isatty():
        yield _lines(printable(label), total)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    description, live = (
        TextColumn(f"{{task.{name}}}", markup=False) for name in ("description", "fields[live]")
    )
    columns = description, BarColumn(24), MofNCompleteColumn(), TimeRemainingColumn(), live
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4, transient=True) as bar:
        task = bar.add_task(printable(label), total=total, live="starting")

        def show(done: int, metrics: Mapping[str, float] | None = None, stage: str | None = None) -> None:
            bar.update(task, completed=done, description=stage, live=_metrics(metrics))

        yield show


def _lines(label: str, total: int) -> Show:
    last, finished = time.monotonic(), False

    def show(done: int, metrics: Mapping[str, float] | None = None, stage: str | None = None) -> None:
        nonlocal last, finished
        if time.monotonic() - last >= LINE_EVERY_S or (done >= total and not finished):
            last, finished = time.monotonic(), finished or done >= total
            click.echo(f"{stage or label}: {done}/{total}  {_metrics(metrics)}".rstrip(), err=True)

    return show


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    rows = [(printable(name), printable(text)) for name, text in rows]
    width = max(len(name) for name, _ in rows)
    for name, text in rows:
        click.echo(f"  {name:<{width}}  {text}")


def print_trace(account: "Account") -> None:
    """What was read of a trace."""
    from coordinator.channel.measured.account import link_table, sentences

    click.echo("\n".join(map(printable, sentences(account))))
    rows = [list(map(printable, row)) for row in link_table(account)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)


def print_summary(result: "Result") -> None:
    click.echo(printable(headline(result.summary)))
    rows = summary_rows(result.summary)
    report = result.folder / "report.html"
    rows.append(("report", str(report)) if report.exists() else ("folder", str(result.folder)))
    print_rows(rows)


def finish(result: "Result", as_json: bool, strict: bool) -> None:
    """Print the summary, and exit with the code of the run's status."""
    if as_json:
        echo_json(result.summary)
    else:
        print_summary(result)
    print_warnings(result.summary["warnings"])
    if strict and result.summary["status"] == "degraded":
        raise ClusterError("the run is degraded, and --strict was given")
    sys.exit(EXIT_CODES.get(result.summary["status"], 0))
