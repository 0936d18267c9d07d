import contextlib
import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from fadenum.commands.advise import Asked, advice_options, answer, ask
from fadenum.commands.latency import plan_study, run_study, study_options
from fadenum.commands.node import identify, machine_option, security_options
from fadenum.commands.options import json_option, scenario_options, strict_option
from node_agent.errors import InputError

if TYPE_CHECKING:
    from coordinator.engine.inline import Progress
    from coordinator.model import Model
    from coordinator.record import Recorder
    from coordinator.record.status import Ending
    from coordinator.scenario import Scenario

FOLDER = click.Path(path_type=Path)


@click.command("coordinator")
@scenario_options
@click.option(
    "--listen", default="127.0.0.1:7400", show_default=True, metavar="HOST:PORT", help="Where nodes join."
)
@security_options
@machine_option
@click.option("--out", type=FOLDER, metavar="DIR", help="The folder of the results.")
@click.option(
    "--out-under", type=FOLDER, metavar="DIR", help="Make a new folder in this one. [default: runs]"
)
@click.option("--latency", is_flag=True, envvar="FADENUM_LATENCY", help="Make the latency study, not a run.")
@study_options
@click.option("--advise", is_flag=True, envvar="FADENUM_ADVISE", help="Do as `fadenum advise`, not a run.")
@advice_options
@strict_option
@json_option
def command(
    scenario: "Scenario",
    listen: str,
    key_folder: Path | None,
    insecure: bool,
    machine: str,
    out: Path | None,
    out_under: Path | None,
    latency: bool,
    periods: str | None,
    seconds: float | None,
    advise: bool,
    strict: bool,
    as_json: bool,
    **asked: Unpack[Asked],
) -> None:
    """Be the coordinator of a deployment: wait for its nodes, keep the clock, and write the results.

    The nodes are started elsewhere, before or after it, with `fadenum node`.
    """
    from coordinator.channel import open_channel
    from coordinator.engine.interrupts import heed_hang_ups
    from coordinator.engine.sockets import Cluster, run_on
    from coordinator.model import build_model
    from fadenum.folders import check_folder, claim_folder, fresh_folder
    from fadenum.runs import execute
    from fadenum.terminal import finish, progress_display
    from node_agent.wire import addresses, keys

    if out and out_under:
        raise InputError("give either --out or --out-under, not both")
    if latency and advise:
        raise InputError("give either --latency or --advise, not both")
    if not advise and any(value is not None for name, value in asked.items() if name != "cell_timeout"):
        raise InputError("--from, --outage, --rules, --budget, --jobs and --scheduler go with --advise")
    scenario = scenario.with_overrides({"run.engine": "sockets"})
    question = ask(scenario, periods, seconds, asked) if advise else None
    runs = plan_study(scenario, periods, seconds) if latency else [scenario]
    node_ids = build_model(runs[0]).nodes
    if not advise:  # which chooses its own length
        open_channel(runs[0])
    address = addresses.parse(listen, "--listen")
    identity = identify(keys.COORDINATOR, address, key_folder, insecure)
    if identity and (keyless := [node_id for node_id in node_ids if node_id not in identity.public]):
        raise InputError(f"{key_folder} has no key for node {keyless[0]!r}: it was made for another scenario")
    name = f"{scenario.name}-latency" if latency else f"{scenario.name}-advice" if advise else scenario.name

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a container's first process would ignore it
    heed_hang_ups()
    # Show each node as it joins. By default only warnings are shown.
    logging.getLogger("fadenum").addHandler(logging.StreamHandler())
    logging.getLogger("fadenum").setLevel(logging.INFO)
    with contextlib.ExitStack() as live:
        cluster = live.enter_context(Cluster(node_ids, address, identity, scenario.run.lost_after_s))
        cluster.awaits_latecomers, cluster.machine = True, machine
        folder = check_folder(out or fresh_folder(out_under or Path("runs"), name))
        click.echo(f"Listening on {cluster.address} for {len(node_ids)} nodes", err=True)
        if latency:
            cluster.telemetry.file_logs(claim_folder(folder, "logs/"))
            run_study(runs, cluster, live.close, folder, as_json, strict)
        if question:
            cluster.telemetry.file_logs(claim_folder(folder, "logs/"))
            answer(question, cluster, live.close, folder, as_json, strict)
            return

        def engine(model: "Model", recorder: "Recorder", progress: "Progress") -> "Ending":
            with live:  # the nodes may go before the analysis begins
                cluster.telemetry.file_logs(folder)
                return run_on(cluster, model, recorder, progress)

        with progress_display(scenario.name, scenario.run.slots) as show:
            result = execute(
                scenario, folder, show, engine, analysis_progress=lambda done: show(done, stage="analysing")
            )
    finish(result, as_json, strict)
