"""Runs the cells of a study on a pool: each path's optima first, and then the cells that share them."""

import queue
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar, cast

from coordinator.engine.interrupts import deferred_interrupts
from fadenum.studies.common.cells import Cell, failure, run_cell, solve_path
from fadenum.studies.common.journal import Journal
from fadenum.studies.common.parcel import Parcel
from fadenum.studies.common.pools import STALLED, Future, Pool, open_pool
from fadenum.studies.common.results import SweepResult
from fadenum.studies.common.saved import Outcome, Plan, PlannedRun, Point
from fadenum.uncompiled import warn_if_uncompiled
from node_agent import plugins
from node_agent.errors import Stopped

P = TypeVar("P", bound=Plan)
Progress = Callable[[int, dict[str, float]], None]

POLL_S = 0.2


def planned(cell: Cell, point: Point) -> PlannedRun:
    """A cell's entry among the runs of a plan."""
    return {"point": point, "seed": cell.scenario.run.seed, "key": cell.key, "code": cell.parcel.code}


def run_plan(
    plan: P,
    cells: list[Cell],
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
    cell_timeout_s: float,
) -> SweepResult[P]:
    """Runs what is missing in `out`. An interruption still leaves the tables."""
    refused = len(plan["runs"]) - len(cells)

    def show(done: int, metrics: dict[str, float]) -> None:
        if progress:
            progress(done + refused, metrics)

    with open_runner(out, plan, jobs, scheduler, cell_timeout_s) as runner:
        try:
            runner.run(cells, show)
        finally:
            result: SweepResult[P] = SweepResult(out)
            result.write_tables(out)
    return result


@contextmanager
def open_runner(
    folder: Path,
    plan: Plan,
    jobs: int | None,
    scheduler: str | None,
    cell_timeout_s: float,
    former: Sequence[object] = (),
) -> Iterator["Runner"]:
    with ExitStack() as stack:
        pool = open_pool(jobs, scheduler, cell_timeout_s)
        stack.callback(pool.close)
        journal = Journal(folder, plan, former)
        stack.callback(journal.close)
        warn_if_uncompiled()
        yield Runner(pool, journal)


class Runner:
    def __init__(self, pool: Pool, journal: Journal) -> None:
        self.journal, self._pool = journal, pool
        self._optima: dict[str, object] = {}
        self._parcels: dict[int, tuple[Parcel, Parcel | Future[Parcel]]] = {}

    def run(
        self, cells: Sequence[Cell], progress: Progress | None = None, keep_optima: bool = False
    ) -> list[Outcome]:
        """The cells' outcomes. Those that the journal has are not run again, unless they failed.

        `keep_optima` is for a caller that will come back with more cells on the same paths.
        """
        weights = Counter(cell.key for cell in cells)
        missing = {cell.key: cell for cell in cells if self._outcome(cell)["status"] in ("pending", "failed")}
        done, unfinished = len(cells) - sum(weights[key] for key in missing), 0
        with deferred_interrupts() as interrupted:
            for cell in self._work(list(missing.values()), keep_optima):
                if cell:
                    done += weights[cell.key]
                    unfinished += self._outcome(cell)["status"] != "complete"
                if progress:
                    progress(done, {"failed": unfinished} if unfinished else {})
                if interrupted():
                    raise Stopped(
                        f"stopped with {done} of {len(cells)} runs kept; "
                        f"the same command resumes with --out {self.journal.folder}"
                    )
        return [self._outcome(cell) for cell in cells]

    def workers(self) -> int:
        return max(1, self._pool.workers())

    def _outcome(self, cell: Cell) -> Outcome:
        return self.journal.outcomes.get((cell.key, cell.parcel.code)) or {"status": "pending"}

    def _work(self, cells: list[Cell], keep_optima: bool) -> Iterator[Cell | None]:
        """Yields each cell once it is in the journal, and None now and then."""
        paths: dict[str, list[Cell]] = {}
        for cell in cells:
            paths.setdefault(cell.path, []).append(cell)
        waiting = deque(paths.values())
        ready: deque[tuple[Cell, object]] = deque()
        running: dict[Future[object], Cell | list[Cell]] = {}
        ended: queue.SimpleQueue[Future[object]] = queue.SimpleQueue()

        def start(job: Cell | list[Cell], function: Callable[..., object], cell: Cell, *more: object) -> None:
            future = self._pool.submit(function, cell.scenario, self._parcel(cell), *more)
            running[future] = job
            future.add_done_callback(ended.put)

        yield None
        while waiting or ready or running:
            self._pool.end_stalled()
            capacity = self._pool.capacity()
            # A path is opened only when no cell is ready, so few paths' optima are held at a time.
            while len(running) < capacity and (ready or waiting):
                if ready:
                    cell, optima = ready.popleft()
                    start(cell, run_cell, cell, cell.probe, optima)
                elif (group := waiting.popleft())[0].path in self._optima or (
                    len(group) == 1 and not keep_optima
                ):
                    ready.extend((cell, self._optima.get(cell.path)) for cell in group)
                else:
                    start(group, solve_path, max(group, key=lambda cell: cell.scenario.run.slots))
            try:
                future = ended.get(timeout=POLL_S)
            except queue.Empty:
                yield None
                continue
            job = running.pop(future)
            if isinstance(job, Cell):
                self.journal.add(job.key, job.parcel.code, self._collect(job, future))
                yield job
            else:
                optima = self._pool.forward(future)
                ready.extend((cell, optima) for cell in job)
                if keep_optima:
                    self._optima[job[0].path] = optima

    def _parcel(self, cell: Cell) -> Parcel | Future[Parcel]:
        if id(cell.parcel) not in self._parcels:
            self._parcels[id(cell.parcel)] = cell.parcel, self._pool.share(cell.parcel)
        return self._parcels[id(cell.parcel)][1]

    def _collect(self, cell: Cell, future: Future[object]) -> Outcome:
        try:
            outcome = cast(Outcome, future.result())  # of `run_cell`
        except STALLED:
            return failure(
                f"the rule {cell.scenario.algorithm.name!r} hangs: it finished no update within the time "
                "limit. If it is only slow, raise --cell-timeout"
            )
        except Exception as error:
            self._pool.capacity()  # a lost cluster ends the study, and is no fault of this cell
            if type(error).__name__ in ("TerminatedWorkerError", "KilledWorker"):
                return failure("its worker process died: killed, out of memory, or crashed in a user's code")
            return failure(plugins.describe(error).splitlines()[0])
        return outcome
