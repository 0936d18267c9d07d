from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadenum.commands.options import json_option, scenario_options, strict_option
from fadenum.commands.watch import allow_host_option, linger, watching

if TYPE_CHECKING:
    from coordinator.scenario import Scenario


@click.command("run")
@scenario_options
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: a new folder in runs/]"
)
@click.option("--watch", is_flag=True, help="Show the run on a live page at 127.0.0.1.")
@allow_host_option
@strict_option
@json_option
def command(
    scenario: "Scenario", out: Path | None, watch: bool, hosts: list[str], strict: bool, as_json: bool
) -> None:
    """Track a fading network's optimum, with one process per node, and print the summary.

    SCENARIO is a file or a built-in name; the default is the paper's network.
    """
    from coordinator.engine.interrupts import heed_hang_ups
    from fadenum.folders import check_folder, fresh_folder
    from fadenum.runs import execute
    from fadenum.terminal import finish, progress_display

    heed_hang_ups()
    folder = out or fresh_folder(Path("runs"), scenario.name)
    with watching(check_folder(folder), hosts) if watch else nullcontext():
        with progress_display(scenario.name, scenario.run.slots) as show:
            result = execute(
                scenario, folder, show, analysis_progress=lambda done: show(done, stage="analysing")
            )
        try:
            finish(result, as_json, strict)
        finally:
            if watch and not as_json:
                linger()
