from pathlib import Path

import click

from fadenum.commands.options import json_option, plugin_option
from fadenum.terminal import echo_json
from node_agent.text import printable


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@plugin_option
@json_option
def command(folder: Path, as_json: bool) -> None:
    """Write report.html and its plots anew, for a run or a study, finished or not.

    For a run it first recomputes summary.json from the record, and --json prints that.
    """
    from coordinator.writing import refuse_link
    from fadenum.folders import FIGURES
    from fadenum.pages.run import write_run_report
    from fadenum.runs import reanalyse
    from fadenum.studies.rebuild import is_run, rebuild
    from fadenum.terminal import print_summary, print_warnings, progress_display

    refuse_link(folder / FIGURES)  # now, and not after a long analysis
    if not is_run(folder):
        report = rebuild(folder)
        if as_json:
            echo_json({"report": str(report)})
        else:
            click.echo(printable(f"Report: {report}"))
        return
    result = reanalyse(folder, progress_display)
    write_run_report(result)
    if as_json:
        echo_json(result.summary)
    else:
        print_summary(result)
    print_warnings(result.summary["warnings"])
