"""What the commands show: progress on standard error, and the summary on standard output."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from fadenum.digits import duration, happening, interval_note, of_run, percent, target_verdict
from node_agent.errors import EXIT_DIVERGED, EXIT_INTERRUPTED, ClusterError
from node_agent.text import printable

if TYPE_CHECKING:
    from coordinator.analysis.settling import Settled
    from coordinator.channel.measured.account import Account
    from fadenum.result import Result

Show = Callable[..., None]

LINE_EVERY_S = 2.0
LISTED = 12
EXIT_CODES = {"diverged": EXIT_DIVERGED, "interrupted": EXIT_INTERRUPTED}


def echo_json(value: object) -> None:
    from coordinator.plain import json_ready  # here, because a node imports nothing of the coordinator's

    click.echo(json.dumps(json_ready(value), indent=2, allow_nan=False))


def number(value: float | None, form: str = ".4g") -> str:
    return "–" if value is None else format(value, form)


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


def _listing(items: list[str]) -> str:
    more = f", and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(items[:LISTED]) + more


def _settling(change: "Settled") -> str:
    after = change["settled_after_s"]
    took = "not settled" if after is None else duration(after)
    return f"{happening(change)} at {change['time_s']:g} s: {took}"


def print_summary(result: "Result") -> None:
    s = result.summary
    where = f"{s['nodes'] + 1} processes" if s["engine"] == "sockets" else f"{s['nodes']} nodes inline"
    rule = s["algorithm"] if s["distributed"] else f"{s['algorithm']} (not distributed)"
    click.echo(printable(f"{s['scenario']}: {rule} on {where}, {s['clock']} clock: {s['status']}"))
    families = ", ".join(f"{family} {percent(share)}" for family, share in s["outage_by_family"].items())
    timing = s["latency"]
    virtual = " (virtual time)" if s["engine"] == "inline" else ""
    verdict = target_verdict(s)
    lead = [
        ("efficiency", f"{of_run(s, 'efficiency')} of the optimal rates"),
        (
            "flow outage",
            f"{of_run(s, 'flow_outage')} of flows and time" + (f"; the {verdict}" if verdict else ""),
        ),
    ]
    rows = [
        *(lead if s["efficiency"] is not None else []),
        (
            "slots",
            f"{s['slots']:,} with {s['updates']:,} updates and {s['channel_changes']:,} channel changes"
            + (f", in {duration(s['duration_s'])}" if result.model.mbps_per_nat else ""),
        ),
        ("rate error", f"EAE {of_run(s, 'eae_rate')}  MSE {of_run(s, 'mse_rate')}"),
        ("whole error", f"EAE {of_run(s, 'eae')}  MSE {of_run(s, 'mse')}"),
        ("outage", f"{of_run(s, 'outage')} of the time" + (f" ({families})" if families else "")),
        ("utility", f"delivered {of_run(s, 'delivered_utility')}, optimal {of_run(s, 'optimal_utility')}"),
        (
            "overhead",
            f"{number(s['messages_per_update'], ',.0f')} messages and "
            f"{number(s['bytes_per_update'], ',.0f')} bytes an update, "
            f"{number(s['updates_per_s'], ',.0f')} updates/s",
        ),
        (
            "latency",
            f"median {number(timing['p50_ms'], '.2f')} ms, 99% {number(timing['p99_ms'], '.2f')} ms, "
            f"missed deadlines {number(timing['deadline_miss'], '.1%')}{virtual}",
        ),
    ]
    rates, unit = (s["rates_mbps"], " (Mbit/s)") if "rates_mbps" in s else (s["rates"], "")
    rows.append(
        (f"last rates{unit}", _listing([f"{flow} {number(rate, '.3f')}" for flow, rate in rates.items()]))
    )
    if changes := s.get("schedule"):
        rows.append(("settling", _listing(list(map(_settling, changes)))))
    if note := interval_note(s):
        rows.append(("intervals", note))
    if s["events"]:
        rows.append(
            ("events", _listing([f"{e['node']} {e['kind']} at slot {e['slot']}" for e in s["events"]]))
        )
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
