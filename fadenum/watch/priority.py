"""Keeps the page's work out of the nodes' way.

A nice thread still holds its core for a time slice, which is enough to make a node miss a deadline. Under
Linux's SCHED_IDLE it gives way at once, but gets next to nothing on a host that is full. So that is kept for
the work during a real-time run. A thread cannot leave SCHED_IDLE, and so that work has threads of its own.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")

NICENESS = 10


def be_nice() -> None:
    """Before any thread starts, so that all inherit it."""
    if hasattr(os, "nice"):
        os.nice(NICENESS)


def _become_idle() -> None:
    if hasattr(os, "SCHED_IDLE"):
        with suppress(OSError):  # a sandbox may forbid it
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


_idle_threads = ThreadPoolExecutor(3, initializer=_become_idle)


def when_idle(work: Callable[[], T]) -> T:
    return _idle_threads.submit(work).result()
