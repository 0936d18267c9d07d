"""Tells a run whose rule hangs from one that is only long: the long one keeps finishing updates.

Only the engine is watched. Solving and analysing call no rule, and may take any time.
"""

import ctypes
import gc
import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

from coordinator.engine.inline import run_inline
from coordinator.engine.progress import Progress
from coordinator.engine.timed import run_timed
from coordinator.measurement import Measurement
from coordinator.model import Model
from coordinator.record import Recorder
from coordinator.record.status import Ending

T = TypeVar("T")
Pulse = int | None  # changes as the run goes on, and is None while no engine runs

CELL_TIMEOUT_S = 120.0
LOOK_S = 0.2
LONGEST_GAP_S = 2.0  # between two looks; beyond it the watcher was suspended too, as by Ctrl-Z

_thread = threading.local()


class Stalled(Exception):
    """The task's run finished no update in time."""


def listen(listener: Callable[[Pulse], object]) -> None:
    """Have the pulse of this thread's runs passed to `listener`."""
    _thread.listener = listener


def watched_engine(
    model: Model, recorder: Recorder, progress: Progress, measurement: Measurement | None = None
) -> Ending:
    tell = getattr(_thread, "listener", lambda pulse: None)

    def beat(done: int, metrics: dict[str, float]) -> None:
        tell(time.monotonic_ns())
        progress(done, metrics)

    tell(time.monotonic_ns())
    try:
        return (
            run_timed(model, recorder, beat, measurement)
            if measurement
            else run_inline(model, recorder, beat)
        )
    finally:
        tell(None)


class Watch:
    def __init__(self, limit_s: float) -> None:
        self._limit_s, self._idle_s, self._looked = limit_s, 0.0, time.monotonic()
        self._pulse: Pulse = None

    def is_stalled(self, pulse: Pulse) -> bool:
        gap = min(time.monotonic() - self._looked, LONGEST_GAP_S)
        self._idle_s = self._idle_s + gap if pulse is not None and pulse == self._pulse else 0.0
        self._pulse, self._looked = pulse, time.monotonic()
        return self._idle_s > self._limit_s


def in_watched_thread(limit_s: float, function: Callable[..., T], *arguments: object) -> T:
    """For a worker that is not ours to end. A thread that stalls is left, and told to exit."""
    result: futures.Future[T] = futures.Future()
    pulse: list[Pulse] = [None]

    def work() -> None:
        listen(lambda latest: pulse.__setitem__(0, latest))
        try:
            result.set_result(function(*arguments))
        except BaseException as error:
            result.set_exception(error)

    thread, watch = threading.Thread(target=work, daemon=True), Watch(limit_s)
    thread.start()
    while not futures.wait([result], LOOK_S).done:
        if watch.is_stalled(pulse[0]):
            # It takes effect at the thread's next line of Python.
            ident = ctypes.c_ulong(thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(SystemExit))
            gc.enable()  # the engine turns it off during an update
            raise Stalled
    return result.result()
