"""Threads that share cores, in virtual time."""

import heapq
import itertools
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")

Body = Iterator[float | None]  # a thread's code: it yields CPU seconds to spend, or None to sleep


class Agenda:
    """What happens next. Things that are due together happen in the order in which they were entered."""

    def __init__(self) -> None:
        self.now = 0.0
        self.order = itertools.count()
        self._entries: list[tuple[float, int, Callable[..., None], object]] = []

    def at(self, time: float, action: Callable[[T], None], argument: T) -> None:
        heapq.heappush(self._entries, (time, next(self.order), action, argument))

    def run_until(self, time: float) -> None:
        entries = self._entries
        while entries and entries[0][0] <= time:
            self.now, _, action, argument = heapq.heappop(entries)
            action(argument)


class Cores:
    """Processor sharing: n busy threads on c cores each advance at min(1, c/n)."""

    def __init__(self, agenda: Agenda, count: int) -> None:
        self._agenda, self._count = agenda, count
        self._busy: list[tuple[float, int, Thread]] = []  # by the value of `_served` at which each is done
        self._served = self._since = 0.0
        self._version = 0
        self._finishing = False

    def spend(self, thread: "Thread", seconds: float) -> None:
        now, busy = self._agenda.now, self._busy
        if busy:
            self._served += (now - self._since) * min(1.0, self._count / len(busy))
        self._since = now
        heapq.heappush(busy, (self._served + seconds, next(self._agenda.order), thread))
        if not self._finishing:
            self._plan()

    def _plan(self) -> None:
        self._version += 1
        if busy := self._busy:
            left_s = max(0.0, busy[0][0] - self._served) * max(1.0, len(busy) / self._count)
            self._agenda.at(self._since + left_s, self._finish, self._version)

    def _finish(self, version: int) -> None:
        if version == self._version:
            self._served, _, thread = heapq.heappop(self._busy)
            self._since, self._finishing = self._agenda.now, True
            thread.resume()
            self._finishing = False
            self._plan()


class Thread:
    def __init__(self, cores: Cores, body: Body) -> None:
        self._cores, self._body, self._asleep = cores, body, True

    def wake(self, _: object = None) -> None:
        if self._asleep:
            self._asleep = False
            self.resume()

    def resume(self) -> None:
        while (seconds := next(self._body)) == 0.0:
            pass
        if seconds is None:
            self._asleep = True
        else:
            self._cores.spend(self, seconds)
