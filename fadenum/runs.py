"""A run from start to end: its engine, its record and its analysis."""

import shutil
import tempfile
import time
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from coordinator.analysis.optimum import Optima
from coordinator.channel import open_channel
from coordinator.channel.trace import trace_account
from coordinator.engine.hangs import hangs_named
from coordinator.engine.inline import run_inline
from coordinator.engine.progress import Progress
from coordinator.model import Model, build_model
from coordinator.record import Record, Recorder
from coordinator.record.frames import FILE_NAME
from coordinator.record.status import Ending
from coordinator.scenario import Scenario, save
from coordinator.scenario.files import SCENARIO_FILE
from fadenum.files import write_json
from fadenum.folders import claim_folder
from fadenum.result import SUMMARY_FILE, Result, open_run
from fadenum.uncompiled import warn_if_uncompiled
from node_agent.errors import ClusterError, Stopped

Engine = Callable[[Model, Recorder, Progress], Ending]
Display = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]  # for a label and a total

HURRIED_ANALYSIS_S = 1.2


def execute(
    scenario: Scenario,
    out: Path | None,
    progress: Progress | None = None,
    engine: Engine | None = None,
    report: bool = True,
    optima: Optima | None = None,
    analysis_progress: Callable[[int], None] | None = None,
    in_study: bool = False,
) -> Result:
    """Run into the folder `out`. Without one there is no report, and the files go with the result."""
    model = build_model(scenario)
    open_channel(scenario)  # bad settings are refused before anything is written
    if scenario.run.engine == "sockets":
        from node_agent.wire.transport import require_posix

        require_posix()
    if not in_study:  # which says so itself, and not in each of its workers
        warn_if_uncompiled()
    folder = Path(tempfile.mkdtemp(prefix="fadenum-")) if out is None else claim_folder(out, SCENARIO_FILE)
    try:
        # One BLAS thread, as in a node process: more would be slower, and could change the last digits.
        with ThreadpoolController().limit(limits=1):
            if out is not None:
                save_scenario(model.scenario, folder)
            status = record_run(model, folder, engine or _engine(scenario, folder), progress)
            result = Result(folder, Record(folder / FILE_NAME), model, optima)
            _analyse(result, _hurry() if status == "terminated" else analysis_progress, kept=out is not None)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    elif report and status != "terminated":
        from fadenum.pages.run import write_run_report

        write_run_report(result)
    return result


def measure(
    scenario: Scenario,
    optima: Optima | None = None,
    progress: Progress | None = None,
    engine: Engine | None = None,
) -> Result:
    """An inline run that leaves no files, for studies."""
    if scenario.run.engine != "inline":
        scenario = scenario.with_overrides({"run.engine": "inline"})
    return execute(scenario, None, progress, engine, optima=optima, in_study=True)


def reanalyse(folder: str | Path, display: Display | None = None) -> Result:
    result = open_run(folder)
    with display("analysing", result.record.slots) if display else nullcontext() as show:
        _analyse(result, show, kept=True)
    return result


def save_scenario(scenario: Scenario, folder: Path) -> None:
    try:
        save(scenario, folder)
    except OSError as error:
        raise ClusterError(f"cannot write to {folder}: {error.strerror}") from None


def _engine(scenario: Scenario, folder: Path) -> Engine:
    if scenario.run.engine == "inline":
        return _watched_inline
    from coordinator.engine.sockets import run_local

    return partial(run_local, folder=folder)


def _watched_inline(model: Model, recorder: Recorder, progress: Progress) -> Ending:
    with hangs_named(model.nodes, model.scenario.run.hung_after_s):
        return run_inline(model, recorder, progress)


def record_run(model: Model, folder: Path, engine: Engine, progress: Progress | None) -> Ending:
    recorder = Recorder(folder / FILE_NAME, model)
    if account := trace_account(model.scenario):
        recorder.note("trace", **account)

    def show(done: int, metrics: dict[str, float]) -> None:
        if progress:
            live = {"total rate": float(np.sum(recorder.latest()[model.rates]))} if done else {}
            progress(done, metrics | live)

    try:
        status = engine(model, recorder, show)
    except BaseException:
        with suppress(OSError):
            recorder.close(None)
        raise
    recorder.close("interrupted" if status == "terminated" else status)
    return status


def _hurry() -> Callable[[int], None]:
    limit = time.monotonic() + HURRIED_ANALYSIS_S

    def check(slots: int) -> None:
        if time.monotonic() > limit:
            raise KeyboardInterrupt

    return check


def _analyse(result: Result, progress: Callable[[int], None] | None, kept: bool) -> None:
    try:
        result.analyse(progress)
    except KeyboardInterrupt:
        if not kept:
            raise
        raise Stopped(
            f"stopped; the record is kept, and `fadenum report {result.folder}` analyses it"
        ) from None
    if kept:
        write_json(result.folder / SUMMARY_FILE, result.summary)
