"""Makes the runs of a latency study, one after another on one live cluster."""

import contextlib
from collections.abc import Callable, Sequence
from itertools import starmap
from pathlib import Path

import numpy as np

from coordinator.analysis.latency import HOST_ALONE, TOLERATED, Timings, warnings
from coordinator.analysis.optimum import Optima
from coordinator.engine.inline import Progress
from coordinator.engine.sockets import Cluster, engine_on
from coordinator.measurement.fit import Run, fit_measurement
from coordinator.model import Model
from coordinator.record import Record, Recorder
from coordinator.record.status import Ending
from coordinator.scenario import Scenario
from coordinator.writing import refuse_link
from fadenum.files import write_json
from fadenum.result import Result
from fadenum.runs import execute
from fadenum.studies.common.measured import save_measurement
from fadenum.studies.latency.conclusions import FILE_NAME, SHARES, Findings, Period, conclude
from node_agent.errors import ClusterError, Stopped

BATCHES = 10


def study(runs: Sequence[Scenario], cluster: Cluster, out: Path, show: Callable[..., None]) -> Findings:
    """Make the runs of `plan` in `out`/periods, and return the findings.

    latency.json is written after each run, so a failure keeps those before it. The status is "terminated"
    after SIGTERM, which leaves no time for a report.
    """
    rows: list[Period] = []
    records: list[tuple[Record, Model]] = []
    optima = Optima()
    status: Ending = "complete"
    with engine_on(cluster) as run_on_cluster:

        def engine(model: Model, recorder: Recorder, progress: Progress) -> Ending:
            nonlocal status
            status = run_on_cluster(model, recorder, progress)
            return status

        for scenario in runs:
            label = f"{scenario.run.period_ms:g} ms"
            before = len(rows) * scenario.run.slots

            def progress(
                done: int, metrics: dict[str, float], before: int = before, label: str = label
            ) -> None:
                show(before + done, metrics, stage=f"period {label}")

            try:
                folder = refuse_link(refuse_link(out / "periods") / label.replace(" ", ""))
                result = execute(scenario, folder, progress, engine, report=False, optima=optima)
            except (KeyboardInterrupt, Stopped):
                status = "terminated" if status == "terminated" else "interrupted"
            if status in ("interrupted", "terminated"):
                break
            rows.append(_row(result, out))
            records.append((result.record, result.model))
            write_json(out / FILE_NAME, conclude(runs, rows))
    if status != "terminated":
        with contextlib.suppress(ClusterError):  # whoever asks for it is then told why there is none
            save_measurement(out, fit_measurement(starmap(Run, records), cluster.local))
    findings = conclude(runs, rows)
    write_json(out / FILE_NAME, findings)
    if status == "terminated":
        findings["status"] = status
    return findings


def _batches(result: Result) -> list[float]:
    errors = result.series["error_rate"][result.series["slot"] >= result.summary["warmup"]]
    return [float(batch.mean()) for batch in np.array_split(errors, BATCHES) if len(batch)]


def _row(result: Result, out: Path) -> Period:
    summary = result.summary
    latency = summary["latency"]
    run, diverged = result.scenario.run, summary["status"] == "diverged"
    return {
        "period_ms": round(run.period_ms, 9),
        "status": summary["status"],
        "folder": result.folder.relative_to(out).as_posix(),
        "updates": latency["updates"],
        "deadline_miss": latency["deadline_miss"],
        "p50_ms": latency["p50_ms"],
        "p99_ms": latency["p99_ms"],
        "max_ms": latency["max_ms"],
        "efficiency": None if diverged else summary["efficiency"],
        "flow_outage": None if diverged else summary["flow_outage"],
        "intervals": {} if diverged else summary["intervals"],
        "eae_rate_batches": [] if diverged else _batches(result),
        "eae_rate": None if diverged else summary["eae_rate"],
        "eae": None if diverged else summary["eae"],
        "outage": None if diverged else summary["outage"],
        "delivered_utility": None if diverged else summary["delivered_utility"],
        "channel_changes": summary["channel_changes"],
        "quantiles_ms": Timings(result.record, result.model).whole.quantiles(*SHARES),
        "delivery_ms": latency["delivery"]["mean_ms"],
        "compute_ms": latency["compute"]["mean_ms"],
        "wait_ms": latency["wait"]["mean_ms"],
        "host_limited": (latency["deadline_miss"] or 0) >= TOLERATED
        and HOST_ALONE in " ".join(warnings(latency)),
        "ticks": latency["ticks"],
        "slowest_node": latency["slowest_node"],
        "slowest_pair": latency["slowest_pair"],
        "nodes": latency["nodes"],
        "round_trips": latency["round_trips"],
    }
