"""A run from start to end: its folder, its engine, its record and its analysis."""

import itertools
import re
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from coordinator.analysis.optimum import Optima
from coordinator.channel import open_channel
from coordinator.engine.inline import Progress, run_inline
from coordinator.model import Model, build_model
from coordinator.record import Record, Recorder
from coordinator.record.frames import FILE_NAME
from coordinator.report.files import write_json
from coordinator.result import SUMMARY_FILE, Result
from coordinator.scenario import Scenario, loads, save
from node_agent.errors import ClusterError, InputError, Stopped

# Returns the run's status, or "terminated" after SIGTERM, when there is little time left.
Engine = Callable[[Model, Recorder, Progress], str]

HURRIED_ANALYSIS_S = 1.2


def execute(
    scenario: Scenario,
    out: Path | None,
    progress: Progress | None = None,
    engine: Engine | None = None,
    report: bool = True,
    optima: Optima | None = None,
    analysis_progress: Callable[[int], None] | None = None,
) -> Result:
    """Run into the folder `out`. Without one there is no report, and the files go with the result."""
    model = build_model(scenario)
    open_channel(scenario)  # bad settings are refused before anything is written
    folder = Path(tempfile.mkdtemp(prefix="fadenum-")) if out is None else claim_folder(out)
    try:
        # One BLAS thread, as in a node process: more would be slower, and could change the last digits.
        with ThreadpoolController().limit(limits=1):
            if out is not None:
                _save(model.scenario, folder)
            status = _record(model, folder, engine or _engine(scenario, folder), progress)
            result = Result(folder, Record(folder / FILE_NAME), model, optima)
            _analyse(result, _hurry() if status == "terminated" else analysis_progress, kept=out is not None)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    elif report and status != "terminated":
        from coordinator.report import write_run_report

        write_run_report(result)
    return result


def measure(scenario: Scenario, optima: Optima | None = None, progress: Progress | None = None) -> Result:
    """An inline run that leaves no files, for studies."""
    if scenario.run.engine != "inline":
        scenario = scenario.with_overrides({"run.engine": "inline"})
    return execute(scenario, None, progress, optima=optima)


def open_run(folder: str | Path) -> Result:
    """The run in a folder. The scenario is the record's own copy, which an edited file cannot change."""
    folder = Path(folder)
    if not (folder / FILE_NAME).is_file():
        cause = f"it has no {FILE_NAME}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run: {cause}")
    record = Record(folder / FILE_NAME)
    model = build_model(loads(record.scenario_text, folder), check_rule=False)
    if record.sizes.tolist() != [len(owned) for owned in model.owned]:
        raise InputError(f"{folder}: the problem {model.scenario.problem.name!r} has changed since this run")
    return Result(folder, record, model)


def reanalyse(folder: str | Path) -> Result:
    result = open_run(folder)
    _analyse(result, None, kept=True)
    return result


def claim_folder(out: Path) -> Path:
    """Make the folder, or accept an empty one."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(f"{out} is not empty, and a run is never overwritten; choose another --out")
    except OSError as error:
        raise InputError(f"cannot use {out} as the run's folder: {error.strerror}") from None
    return out


def fresh_folder(parent: Path, name: str) -> Path:
    """A path under `parent` that is not taken, from the date and the safe letters of `name`."""
    stem = f"{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[:40] or 'run'}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (parent / (f"{stem}-{number}" if number > 1 else stem) for number in itertools.count(1))
    return next(path for path in candidates if not path.exists())


def _save(scenario: Scenario, folder: Path) -> None:
    try:
        save(scenario, folder)
    except OSError as error:
        raise ClusterError(f"cannot write to {folder}: {error.strerror}") from None


def _engine(scenario: Scenario, folder: Path) -> Engine:
    if scenario.run.engine == "inline":
        return run_inline
    from coordinator.engine.sockets import run_local

    return partial(run_local, folder=folder)


def _record(model: Model, folder: Path, engine: Engine, progress: Progress | None) -> str:
    recorder = Recorder(folder / FILE_NAME, model)

    def show(done: int, figures: dict[str, float]) -> None:
        if progress:
            live = {"total rate": float(np.sum(recorder.latest()[model.rates]))} if done else {}
            progress(done, figures | live)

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
