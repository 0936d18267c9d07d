"""A grid of runs: any scenario keys × seeds."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from coordinator.scenario import Scenario, load
from fadenum.studies.common.grid import check_vary
from fadenum.studies.common.results import SweepResult
from fadenum.studies.common.runner import Progress, open_runner, run_plan
from fadenum.studies.common.watchdog import CELL_TIMEOUT_S
from fadenum.studies.sweep.plan import SweepPlan, plan_sweep
from node_agent.errors import Stopped

SEEDS = 4


def sweep(
    scenario: Scenario | str | Path = "paper",
    vary: Mapping[str, Iterable[object]] | None = None,
    seeds: int = SEEDS,
    out: str | Path | None = None,
    scheduler: str | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    cell_timeout_s: float = CELL_TIMEOUT_S,
    measured: str | Path | None = None,
) -> SweepResult[SweepPlan]:
    """Run every combination of the values in `vary`, such as {"algorithm.name": ["pdsga", "schur"]}.

    The seeds count up from the scenario's. With `out`, that folder gets results.csv, means.csv and a
    report, and a second call resumes there. The runs take `jobs` processes (one for each core), or the
    workers of the Dask `scheduler`. `progress(runs_done, metrics)` is called several times a second.
    A run that finishes no update for `cell_timeout_s` seconds fails. With `measured`, the folder of
    `fadenum latency` or `fadenum advise`, each run replays that cluster's timings in real time.
    """
    base = scenario if isinstance(scenario, Scenario) else load(scenario)
    plan, cells = plan_sweep(base, check_vary(vary or {}, seeds), seeds, Path(measured) if measured else None)
    if out is not None:
        from fadenum.studies.sweep.report import write_report  # matplotlib takes half a second to import

        result = run_plan(plan, cells, Path(out), jobs, scheduler, progress, cell_timeout_s)
        write_report(Path(out))
        return result
    with tempfile.TemporaryDirectory(prefix="fadenum-") as folder:
        with open_runner(Path(folder), plan, jobs, scheduler, cell_timeout_s) as runner:
            try:
                runner.run(cells, progress)
            except Stopped:
                raise Stopped("stopped; only a sweep with `out` keeps its runs and can resume") from None
        result = SweepResult(Path(folder))
    result.folder = None
    return result
