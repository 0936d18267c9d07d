import math
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadenum.commands.options import Command, json_option, scenario_options
from fadenum.commands.study_options import print_table
from fadenum.terminal import echo_json
from node_agent.errors import EXIT_INTERRUPTED, ClusterError, InputError
from node_agent.text import printable

if TYPE_CHECKING:
    from coordinator.engine.sockets import Cluster
    from coordinator.scenario import Scenario
    from fadenum.studies.latency.conclusions import Findings


def study_options(command: Command) -> Command:
    periods = click.option(
        "--periods",
        metavar="MS,MS,...",
        envvar="FADENUM_PERIODS",
        help="The update periods to try. [default: 200,100,50,20,10,5,2,1]",
    )
    seconds = click.option(
        "--seconds",
        type=float,
        metavar="S",
        envvar="FADENUM_SECONDS",
        help="How long to run each period. [default: 7]",
    )
    return periods(seconds(command))


@click.command("latency")
@scenario_options
@study_options
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: a new folder in runs/]"
)
@json_option
def command(
    scenario: "Scenario", periods: str | None, seconds: float | None, out: Path | None, as_json: bool
) -> None:
    """Find how short the update period can be, and what latency costs in tracking.

    Starts one process per node, and runs them in real time at one period after another. The channel fades as
    fast, in seconds, as in the scenario. For a deployment, see `fadenum coordinator --latency`.
    """
    from coordinator.engine.sockets import local_cluster
    from coordinator.model import build_model
    from fadenum.folders import claim_folder, fresh_folder

    runs = plan_study(scenario, periods, seconds)
    model = build_model(runs[0])
    folder = claim_folder(out or fresh_folder(Path("runs"), f"{scenario.name}-latency"), "logs/")
    with ExitStack() as live:
        run_study(runs, live.enter_context(local_cluster(model, folder)), live.close, folder, as_json)


def plan_study(scenario: "Scenario", periods: str | None, seconds: float | None) -> list["Scenario"]:
    from fadenum.studies.latency.plan import plan

    return plan(scenario, parse_lengths(periods, seconds), seconds)


def parse_lengths(periods: str | None, seconds: float | None) -> list[float]:
    """The periods in milliseconds, once both are found sound."""
    try:
        periods_ms = [float(text) for text in (periods or "").replace(",", " ").split()]
    except ValueError:
        periods_ms = [math.nan]
    if not all(0 < period <= 1e6 for period in periods_ms):
        raise InputError(f"--periods must be milliseconds above 0, such as 50,20,10, not {periods!r}")
    if seconds is not None and not 0 < seconds <= 1e6:
        raise InputError(f"--seconds must be above 0 and at most 1e6, not {seconds:g}")
    return periods_ms


def run_study(
    runs: list["Scenario"],
    cluster: "Cluster",
    dismiss: Callable[[], None],
    folder: Path,
    as_json: bool,
    strict: bool = False,
) -> None:
    """Make the study, `dismiss` the cluster, print the findings, and exit with the code of their status."""
    from coordinator.engine.interrupts import heed_hang_ups
    from fadenum.studies.latency.run import study
    from fadenum.terminal import print_warnings, progress_display

    signals: list[int] = []

    def terminate(number: int, _: object) -> None:  # between two runs; during one, the engine has the signals
        signals.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, terminate)
    heed_hang_ups()
    with progress_display(runs[0].name, sum(run.run.slots for run in runs)) as show:
        findings = study(runs, cluster, folder, show)
    dismiss()
    if findings["status"] == "terminated":
        findings["status"] = "interrupted"
    elif not signals:
        from fadenum.studies.latency.report import write_report  # matplotlib takes half a second to import

        write_report(folder)
    if as_json:
        echo_json(findings)
    else:
        _print(findings, folder)
    print_warnings(findings["warnings"])
    if strict and any(row["status"] == "degraded" for row in findings["periods"]):
        raise ClusterError("a run of the study is degraded, and --strict was given")
    sys.exit(EXIT_INTERRUPTED if findings["status"] == "interrupted" else 0)


def _print(findings: "Findings", folder: Path) -> None:
    from fadenum.studies.latency.conclusions import measured
    from fadenum.summary_text import formatted

    click.echo(
        printable(
            f"{findings['scenario']}: {findings['algorithm']}, {findings['seconds']:g} s for each period"
        )
    )
    header = [
        "period ms",
        "efficiency",
        "flow outage",
        "median ms",
        "99% ms",
        "missed",
        "rate error",
        "outage",
    ]
    rows = [
        [
            f"{row['period_ms']:g}",
            measured(row, "efficiency"),
            measured(row, "flow_outage"),
            formatted(row["p50_ms"], ".2f"),
            formatted(row["p99_ms"], ".2f"),
            f"{formatted(row['deadline_miss'], '.1%')} of {row['updates']:,}",
            measured(row, "eae_rate"),
            measured(row, "outage"),
        ]
        for row in findings["periods"]
    ]
    print_table([header, *rows])
    for sentence in findings["answer"]:
        click.echo(printable(sentence))
    report = folder / "report.html"
    click.echo(printable(f"Report: {report}" if report.exists() else f"Folder: {folder}"))
