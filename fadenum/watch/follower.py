"""Which run to show, and how much of the CPU that may take."""

import math
import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from coordinator.record.frames import FILE_NAME
from coordinator.scenario.files import SCENARIO_FILE
from fadenum.result import open_run
from fadenum.watch.priority import when_idle
from fadenum.watch.sampler import Frame, Sampler
from node_agent.errors import FadenumError

T = TypeVar("T")

POLL_S = 0.25
SEARCH_S = 2.0  # between two looks for a newer run
MOST_FRAMES = 1200  # beyond them, every second one is dropped
# The CPU time for new slots: of a run that has ended; from before we came; and at each later look.
ENDED_S, EARLIER_S, LIVE_S = 20.0, 1.0, 0.02
LIVE_SHARE = 0.05  # of a core, while the run goes on
AHEAD_OF_DISK_S, AHEAD_OF_US_S = 5.0, 3600.0  # a file server's clock may differ from ours
FIRST_COST_S = 6e-5  # a guess at a frame's, for each variable


class Watched:
    """One run. `frames` is replaced and never changed, so that other threads may read it."""

    def __init__(self, folder: Path) -> None:
        run = open_run(folder)
        self.folder, self.record, self.model = folder, run.record, run.model
        self.grew_at, self._cost_s = time.time(), FIRST_COST_S * self.model.size
        self.token = secrets.token_hex(8)  # tells it from an earlier run in the same folder
        self._begin()

    def _begin(self) -> None:
        self.frames: tuple[Frame, ...] = ()
        self._sampler, self._live = Sampler(self.record, self.model), not self.record.ended
        self._job: Iterator[Frame | None] | None = None
        self._spent_s = self._rest_until = 0.0
        self._sums, self._weights = np.zeros((2, 2))

    @property
    def behind(self) -> bool:
        unread = self._sampler.done < self.record.slots
        return unread or self._job is not None or (self._live and self.record.ended)

    @property
    def keeps_deadlines(self) -> bool:
        """Real processes are running against the clock."""
        run, record = self.model.scenario.run, self.record
        going = record.slots > 0 and not record.ended and time.time() - self.grew_at < ENDED_S
        return going and (run.engine, run.clock) == ("sockets", "realtime")

    def means(self) -> list[float]:
        """The efficiency and flow outage of all frames after the warm-up, dropped ones too, or NaN."""
        return [
            total / weight if weight else math.nan
            for total, weight in zip(self._sums, self._weights, strict=True)
        ]

    def refresh(self) -> bool:
        """Read what is new. False if the run is gone, or another has taken its place."""
        try:
            return self.record.refresh()
        except FileNotFoundError:
            return False

    def work(self) -> bool:
        """For about `POLL_S` at most. True if there is more to do at once."""
        if self._live and self.record.ended:
            self._begin()  # there is time for more slots now, and a node's loss may have been dated back
        _, self.grew_at = _date(self.record.path)
        began = time.monotonic()
        if self._job is None and self.behind and (self.record.ended or began >= self._rest_until):
            over = self.record.ended or time.time() - self.grew_at > ENDED_S
            budget_s = ENDED_S if over else LIVE_S if self.frames else EARLIER_S
            room = max(MOST_FRAMES - len(self.frames), MOST_FRAMES // 10)
            self._job, self._spent_s = (
                self._sampler.frames(max(1, min(room, int(budget_s / self._cost_s)))),
                0.0,
            )
        if self._job is None:
            return False
        last = first = time.thread_time()
        for frame in self._job:
            if frame:
                if self.frames:  # the first is solved from cold
                    self._cost_s += 0.2 * (time.thread_time() - last - self._cost_s)
                self._keep(frame)
            last = time.thread_time()
            if time.monotonic() - began > POLL_S:
                self._spent_s += last - first
                return True
        self._job, spent_s = None, self._spent_s + last - first
        self._rest_until = time.monotonic() + min(spent_s, max(2.0 * self._cost_s, LIVE_S)) / LIVE_SHARE
        return False

    def _keep(self, frame: Frame) -> None:
        metrics = np.array([frame.efficiency, frame.flow_outage])
        slots = min(frame.span, max(frame.slot + 1 - self.model.scenario.run.warmup, 0))
        counted = np.isfinite(metrics) * slots * np.array([1, frame.active])
        self._sums, self._weights = self._sums + np.nan_to_num(metrics) * counted, self._weights + counted
        self.frames = (*(self.frames[::2] if len(self.frames) >= MOST_FRAMES else self.frames), frame)


class Follower:
    """Follows the run in a folder, or the newest one under it. `trouble` says why it cannot."""

    def __init__(self, folder: Path) -> None:
        self.watched: Watched | None = None
        self.trouble = ""
        self._folder, self._search_at = folder, 0.0

    def follow(self) -> None:
        while True:
            if not self.politely(self.work):
                time.sleep(POLL_S)

    def politely(self, work: Callable[[], T]) -> T:
        return when_idle(work) if (watched := self.watched) and watched.keeps_deadlines else work()

    def work(self) -> bool:
        try:
            if self.watched and not self.watched.refresh():
                self.watched = None
            if time.monotonic() >= self._search_at or not (self.watched or self.trouble):
                self._search_at = time.monotonic() + SEARCH_S
                newest = newest_run(self._folder)
                if newest and (self.watched is None or newest != self.watched.folder):
                    self.watched = Watched(newest)
                self.trouble = ""
            return self.watched is not None and self.watched.work()
        except Exception as error:  # the page must not go on showing a run that nobody follows
            known = isinstance(error, FadenumError | OSError)
            self.watched, self.trouble = None, str(error) if known else f"{type(error).__name__}: {error}"
            self._search_at = time.monotonic() + SEARCH_S
            return False


def newest_run(folder: Path) -> Path | None:
    """The one that began last. A latency study has its runs two folders down.

    A run that is dated in the future comes after all others.
    """
    with suppress(FileNotFoundError):  # `glob` would keep silent about a folder that we may not read
        next(folder.iterdir(), None)
    began = {}
    for depth in range(4):
        for record in folder.glob("*/" * depth + FILE_NAME):
            with suppress(OSError):
                if record.stat().st_size:  # else its header is on the way
                    scenario = record.with_name(SCENARIO_FILE)
                    began[record.parent] = _date(scenario if scenario.exists() else record)
        if folder in began:
            break
    return max(began, key=began.__getitem__, default=None)


def _date(path: Path) -> tuple[bool, float]:
    """Whether the file's date can be believed, and that date. For one in the future, when the file came."""
    found = path.stat()
    came = found.st_ctime if os.name == "posix" else time.time()  # no program can set that one
    if found.st_mtime > min(came + AHEAD_OF_DISK_S, time.time() + AHEAD_OF_US_S):
        return False, came
    return True, found.st_mtime
