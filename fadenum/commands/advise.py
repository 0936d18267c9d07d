import signal
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

import click

from fadenum.commands.latency import parse_lengths
from fadenum.commands.options import Command, json_option, scenario_options
from fadenum.commands.study_options import from_option, parse_outage, worker_options
from fadenum.terminal import echo_json
from node_agent.errors import ClusterError
from node_agent.text import printable

if TYPE_CHECKING:
    from coordinator.engine.sockets import Cluster
    from coordinator.measurement import Measurement
    from coordinator.scenario import Scenario
    from fadenum.studies.advise.request import Request
    from fadenum.studies.advise.run import Workers


class Asked(TypedDict):
    """The values of `advice_options`."""

    measured: Path | None
    outage: str | None
    rules: str | None
    budget: float | None
    jobs: int | None
    scheduler: str | None
    cell_timeout: float


def advice_options(command: Command) -> Command:
    """Those that `fadenum coordinator --advise` has too."""
    options = (
        from_option,
        click.option(
            "--outage", metavar="SHARE", envvar="FADENUM_OUTAGE", help="A flow outage to hold: 0.01 or 1%."
        ),
        click.option(
            "--rules",
            metavar="A,B,...",
            envvar="FADENUM_RULES",
            help="The rules to try. [default: all distributed ones, and those of --plugin]",
        ),
        click.option(
            "--budget",
            type=float,
            metavar="S",
            envvar="FADENUM_BUDGET",
            help="About how long to spend on replays. [default: 170]",
        ),
        worker_options,
    )
    for option in reversed(options):
        command = option(command)
    return command


@click.command("advise")
@scenario_options
@advice_options
@click.option(
    "--periods", metavar="MS,MS,...", help="The update periods to try. [default: 200,100,50,20, ...]"
)
@click.option(
    "--seconds", type=float, metavar="S", help="The length of each replay. [default: by the budget]"
)
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: a new folder in runs/]"
)
@json_option
def command(
    scenario: "Scenario",
    periods: str | None,
    seconds: float | None,
    out: Path | None,
    as_json: bool,
    **asked: Unpack[Asked],
) -> None:
    """Say which rule to run at which period on this machine, and what the fading then costs.

    Starts one process per node and measures them, replays those timings over rules, periods and seeds, and
    runs the winner for real, in about four minutes. For a deployment, see `fadenum coordinator --advise`.
    """
    from coordinator.engine.sockets import local_cluster
    from coordinator.model import build_model
    from fadenum.folders import claim_folder, fresh_folder

    question = ask(scenario, periods, seconds, asked)
    folder = claim_folder(out or fresh_folder(Path("runs"), f"{scenario.name}-advice"), "logs/")
    with ExitStack() as live:
        cluster = None
        if question.measurement is None or question.measurement.local:
            cluster = live.enter_context(local_cluster(build_model(scenario), folder))
        answer(question, cluster, live.close, folder, as_json)


@dataclass(frozen=True)
class Question:
    request: "Request"
    measurement: "Measurement | None"
    workers: "Workers"
    warnings: list[str]


def ask(scenario: "Scenario", periods: str | None, seconds: float | None, asked: Asked) -> Question:
    """Checks all that the user gave."""
    from fadenum.studies.advise.request import make_request
    from fadenum.studies.advise.run import Workers
    from fadenum.studies.common.measured import as_measured, load_measurement
    from fadenum.studies.common.pools import check_pool

    pool, measured, outage = (
        (asked["jobs"], asked["scheduler"], asked["cell_timeout"]),
        asked["measured"],
        asked["outage"],
    )
    check_pool(*pool)
    measurement, warnings = load_measurement(measured) if measured else None, list[str]()
    if measurement:
        scenario, warnings = as_measured(scenario, measurement)
    names = [name.strip() for name in (asked["rules"] or "").split(",") if name.strip()]
    target = parse_outage(outage) if outage else None
    request = make_request(scenario, names, target, parse_lengths(periods, seconds), seconds, asked["budget"])
    return Question(request, measurement, Workers(*pool), warnings)


def answer(
    question: Question,
    cluster: "Cluster | None",
    dismiss: Callable[[], None],
    folder: Path,
    as_json: bool,
    strict: bool = False,
) -> None:
    """Make the study, `dismiss` the cluster, and print the advice."""
    from coordinator.engine.interrupts import heed_hang_ups
    from coordinator.engine.sockets import engine_on
    from fadenum.studies.advise.run import DONE, advise
    from fadenum.terminal import print_warnings, progress_display

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    heed_hang_ups()
    with ExitStack() as stack:
        engine = stack.enter_context(engine_on(cluster)) if cluster else None
        show = stack.enter_context(progress_display(question.request.scenario.name, DONE))
        local = bool(cluster and cluster.local)
        advice = advise(
            question.request,
            question.measurement,
            engine,
            local,
            question.workers,
            folder,
            show,
            question.warnings,
        )
    dismiss()
    from fadenum.studies.advise.report import write_report  # matplotlib takes half a second to import

    report = write_report(folder)
    if as_json:
        echo_json(advice)
    else:
        for line in (*advice["answer"], f"Report: {report}"):
            click.echo(printable(line))
    print_warnings(advice["warnings"])
    if strict and advice["status"] == "degraded":
        raise ClusterError("the confirming run is degraded, and --strict was given")
