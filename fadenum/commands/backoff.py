import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadenum.commands.options import scenario_options
from fadenum.commands.study_options import note_engine, parse_outage, seeds_option, study_options
from fadenum.terminal import echo_json
from node_agent.text import printable

if TYPE_CHECKING:
    from coordinator.scenario import Scenario


@click.command("backoff")
@click.option(
    "--outage",
    "--target",
    required=True,
    metavar="SHARE",
    help="The flow outage and the outage to allow: 0.05 or 5%.",
)
@click.option(
    "--family", metavar="NAME", help="Count only these constraints: flow, capacity, power or your own."
)
@seeds_option
@study_options
@scenario_options
def command(
    scenario: "Scenario",
    outage: str,
    family: str | None,
    seeds: int,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    cell_timeout: float,
    as_json: bool,
) -> None:
    """Find the smallest backoff K that meets an outage target, and what it costs in utility.

    The answer is checked on as many fresh seeds, and set beside a fixed margin in dB and beside
    algorithm.outage_target.
    """
    from fadenum.folders import fresh_folder
    from fadenum.studies.backoff.report import ANSWER_FILE, write_report
    from fadenum.studies.backoff.search import find_backoff
    from fadenum.terminal import print_warnings, progress_display

    note_engine()
    target = parse_outage(outage)
    out = out or fresh_folder(Path("runs"), f"backoff-{scenario.name}")
    with progress_display("backoff", seeds) as show:
        find_backoff(
            scenario,
            target,
            out,
            family,
            seeds,
            jobs,
            scheduler,
            lambda step, done: show(done, stage=step),
            cell_timeout,
        )
    report = write_report(out)
    found = json.loads((out / ANSWER_FILE).read_bytes())
    if as_json:
        echo_json(found)
    else:
        for line in (*found["answer"], f"Report: {report}"):
            click.echo(printable(line))
    print_warnings(found["warnings"])
