"""Where the cells of a study run: in processes on this machine, or on a Dask cluster."""

import logging
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent import futures
from pathlib import Path
from typing import Protocol, Self, TypeVar

import loky
from loky.process_executor import ShutdownExecutorError

from fadenum.studies.common.watchdog import Pulse, Stalled, Watch, in_watched_thread
from fadenum.studies.common.workers import start_executor
from node_agent.errors import ClusterError, InputError

CONNECT_TIMEOUT_S = 10.0
NO_WORKER_TIMEOUT_S = 120.0
STALLED = (Stalled, ShutdownExecutorError)


T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Future(Protocol[T_co]):
    """What the futures of loky and of Dask have in common."""

    def add_done_callback(self, callback: Callable[[Self], object], /) -> None: ...

    def result(self) -> T_co: ...

    def exception(self) -> BaseException | None: ...


class Pool(Protocol):
    def capacity(self) -> int:
        """How many tasks to keep under way. Raises ClusterError if none can ever finish."""

    def workers(self) -> int:
        """How many tasks run at once."""

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        """Starts a task. What `share` or `forward` gave reaches it as the value that it stands for."""

    def share(self, value: T) -> T | Future[T]:
        """What to pass to many tasks in place of a large value."""

    def forward(self, future: Future[T]) -> T | Future[T] | None:
        """What to pass to other tasks in place of a finished task's result; None if it failed."""

    def end_stalled(self) -> None:
        """To be called several times a second. A task that it ends fails with one of `STALLED`."""

    def close(self) -> None:
        """Ends what is under way."""


def check_pool(jobs: int | None, scheduler: str | None, cell_timeout_s: float) -> None:
    if not cell_timeout_s >= 1:
        raise InputError(f"the cell timeout must be at least 1 s, or inf for none, not {cell_timeout_s:g}")
    if scheduler and jobs:
        raise InputError("give a number of jobs or a scheduler, not both: a cluster has its own workers")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")


def open_pool(jobs: int | None, scheduler: str | None, cell_timeout_s: float) -> Pool:
    check_pool(jobs, scheduler, cell_timeout_s)
    return (
        DaskPool(scheduler, cell_timeout_s)
        if scheduler
        else LocalPool(jobs or loky.cpu_count(), cell_timeout_s)
    )


class LocalPool:
    """One executor for each process, so that a process that dies takes only its own task with it.

    loky, unlike multiprocessing, does not import the user's script again in each process.
    """

    def __init__(self, jobs: int, cell_timeout_s: float) -> None:
        self._jobs, self._cell_timeout_s = jobs, cell_timeout_s
        self._watches: dict[loky.ProcessPoolExecutor, tuple[Watch, Path]] = {}  # and the file of its pulse
        self._latest: dict[loky.ProcessPoolExecutor, futures.Future[object]] = {}  # each one's last task
        self._scratch = tempfile.mkdtemp(prefix="fadenum-")  # a killed worker cannot clear up after itself

    def capacity(self) -> int:
        return self._jobs

    def workers(self) -> int:
        return self._jobs

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        executor = self._idle()
        try:
            self._latest[executor] = future = executor.submit(function, *arguments)
        except loky.BrokenProcessPool:
            self._latest.pop(executor).cancel()
            executor.shutdown(kill_workers=True)
            return self.submit(function, *arguments)
        return future

    def _idle(self) -> loky.ProcessPoolExecutor:
        for executor, future in self._latest.items():
            if future.done():
                return executor
        pulse_file = Path(self._scratch, f"pulse-{len(self._watches)}")
        executor = start_executor(Path(self._scratch), pulse_file)
        self._watches[executor] = Watch(self._cell_timeout_s), pulse_file
        return executor

    def end_stalled(self) -> None:
        """From outside, so that a rule which holds the GIL is ended too."""
        for executor in list(self._latest):
            watch, pulse_file = self._watches[executor]
            if watch.is_stalled(_read_pulse(pulse_file)):
                del self._latest[executor]
                executor.shutdown(kill_workers=True)

    def share(self, value: T) -> T | Future[T]:
        return value

    def forward(self, future: Future[T]) -> T | Future[T] | None:
        return None if future.exception() else future.result()

    def close(self) -> None:
        for executor in self._latest:
            executor.shutdown(kill_workers=True)
        shutil.rmtree(self._scratch, ignore_errors=True)


def _read_pulse(file: Path) -> Pulse:
    try:
        return int(file.read_bytes())
    except (OSError, ValueError):
        return None


class DaskPool:
    """Optima and traces stay on the cluster, and go from worker to worker."""

    def __init__(self, address: str, cell_timeout_s: float) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'fadenum[dask]'") from None
        self._address, self._staffed = address, time.monotonic()
        self._cell_timeout_s = cell_timeout_s
        # Dask logs tracebacks for the failures that we report in one line.
        self._log = logging.getLogger("distributed")
        self._log_level = self._log.level
        try:
            distributed.comm.get_address_host_port(address)  # a client that fails at this hangs the exit
        except (ValueError, NotImplementedError):
            raise InputError(f"{address!r} is not a scheduler's address, such as tcp://host:8786") from None
        if (
            address.startswith("tls:")
            and not distributed.Security().get_connection_args("client")["ssl_context"]
        ):
            raise InputError(f"{address} needs certificates in Dask's settings, under distributed.comm.tls")
        try:
            self._client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, RuntimeError):
            raise ClusterError(
                f"no Dask scheduler answered at {address} in {CONNECT_TIMEOUT_S:g} s"
            ) from None
        self._log.setLevel(logging.CRITICAL)

    def capacity(self) -> int:
        # A backlog keeps workers busy between our turns, and makes an adaptive cluster grow.
        return 2 * self.workers() + 2

    def workers(self) -> int:
        lost = ClusterError(f"lost the Dask scheduler at {self._address}")
        if self._client.status != "running":
            raise lost
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError):
            raise lost from None
        if threads:
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > NO_WORKER_TIMEOUT_S:
            raise ClusterError(
                f"the Dask scheduler at {self._address} had no worker for {NO_WORKER_TIMEOUT_S:g} s"
            )
        return int(threads)

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                in_watched_thread, self._cell_timeout_s, function, *arguments, pure=False
            )

    def share(self, value: T) -> T | Future[T]:
        # Not `scatter`: what is scattered dies with its worker, and a task is computed again.
        return self.submit(_identity, value)

    def forward(self, future: Future[T]) -> T | Future[T] | None:
        from distributed import Future as DaskFuture

        return future if isinstance(future, DaskFuture) and future.status == "finished" else None

    def end_stalled(self) -> None:
        """Each task watches itself. If its worker were ended, Dask would hand the task to the next one."""

    def close(self) -> None:
        self._client.close()
        self._log.setLevel(self._log_level)


def _identity(value: T) -> T:
    return value
