import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadenum.commands.options import scenario_options
from fadenum.commands.study_options import from_option, note_engine, print_table, seeds_option, study_options
from fadenum.terminal import echo_json
from node_agent.errors import EXIT_DIVERGED, ClusterError
from node_agent.text import printable

if TYPE_CHECKING:
    from coordinator.scenario import Scenario
    from fadenum.studies.common.results import SweepResult
    from fadenum.studies.sweep.plan import SweepPlan

PRINTED_POINTS = 40


@click.command("sweep")
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B,C",
    help="A scenario key and its values, such as algorithm.name=pdsga,schur. Repeatable.",
)
@seeds_option
@from_option
@study_options
@scenario_options
def command(
    scenario: "Scenario",
    vary: tuple[str, ...],
    seeds: int,
    measured: Path | None,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    cell_timeout: float,
    as_json: bool,
) -> None:
    """Run every combination of some keys' values over several seeds, and give means with 95% intervals.

    All runs use the inline engine, and those of one seed see the same fading. A run that fails is
    reported and does not end the sweep.
    """
    from fadenum.folders import fresh_folder
    from fadenum.studies.common.grid import check_vary, parse_vary
    from fadenum.studies.sweep.conclusions import answer, contests
    from fadenum.studies.sweep.study import sweep
    from fadenum.terminal import print_warnings, progress_display

    note_engine()
    grid = check_vary(parse_vary(vary), seeds)
    out = out or fresh_folder(Path("runs"), f"sweep-{scenario.name}")
    with progress_display("runs", seeds * math.prod(map(len, grid.values()))) as show:
        result = sweep(scenario, grid, seeds, out, scheduler, jobs, show, cell_timeout, measured)
    if as_json:
        echo_json(
            {
                "folder": str(out),
                "runs": result.statuses,
                "means": result.means,
                "failures": result.failures,
                "contests": contests(result),
                "answer": answer(result),
                "warnings": result.warnings(),
            }
        )
    else:
        _print_means(result, out)
    print_warnings(result.warnings())
    if not result.statuses["complete"]:
        sys.exit(ClusterError.exit_code if result.statuses["failed"] else EXIT_DIVERGED)


def _print_means(result: "SweepResult[SweepPlan]", out: Path) -> None:
    from fadenum.studies.common.grid import show
    from fadenum.studies.common.means import SHARES, interval
    from fadenum.studies.sweep.conclusions import answer

    names = ("efficiency", "flow_outage", "eae_rate", "outage", "delivered_utility")
    rows = [[*result.plan["vary"], "seeds", *names]]
    for group in result.groups[:PRINTED_POINTS]:
        metrics = (interval(group[name], name in SHARES) for name in names)
        rows.append([*map(show, group.point.values()), str(len(group.complete)), *metrics])
    print_table(rows)
    if len(result.groups) > PRINTED_POINTS:
        click.echo(f"... and {len(result.groups) - PRINTED_POINTS:,} more points in means.csv")
    click.echo()
    for line in (*answer(result), f"Report: {out / 'report.html'}"):
        click.echo(printable(line))
