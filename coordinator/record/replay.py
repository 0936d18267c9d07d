"""Turns a record's reports and channel changes into the state of the network in every slot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from coordinator.record.reader import Batch, Record
from node_agent.arrays import Floats, Ints, Mask

WINDOW_NUMBERS = 60_000  # values of y held at once


@dataclass(frozen=True)
class Window:
    """Consecutive slots, a row each."""

    first: int
    y: Floats
    gains: Floats  # flat
    changed: Mask  # the gains differ from those of the slot before, or it is slot 0


def replay(record: Record, owned: Sequence[Ints]) -> Iterator[Window]:
    """A node's values hold from the slot in which a report counts until its next report does.

    The windows have a fixed length, so sums over them do not depend on when the batches were written.
    """
    if record.start is None:
        return
    state = _State(record, record.start, owned)
    length = max(1, WINDOW_NUMBERS // max(len(record.start), record.gain_count))
    # A late report may be written after later slots were. Slots before all unread batches are final.
    later = np.minimum.accumulate([np.inf, *(earliest for _, earliest in reversed(record.marks))])[::-1]
    first = 0
    for batch, (over, _), untouched in zip(record.batches(), record.marks, later[1:], strict=True):
        state.add(batch)
        while first < (stop := min(first + length, record.slots)) <= min(over, untouched):
            yield state.window(first, stop)
            first = stop


class _State:
    def __init__(self, record: Record, start: Floats, owned: Sequence[Ints]) -> None:
        self._sizes = record.sizes
        self._y = start
        self._owner, self._place = np.empty((2, len(start)), dtype=np.intp)
        for node, places in enumerate(owned):
            self._owner[places], self._place[places] = node, np.arange(len(places))
        self._applied = np.zeros(len(owned), dtype=np.int64)  # each node's newest update in `_y`
        self._reports = np.empty((0, 3), dtype=np.int64)
        self._values = np.empty(0)
        self._change_slots = np.array([-1])
        self._gains = np.ones((1, record.gain_count))

    def add(self, batch: Batch) -> None:
        self._reports = np.vstack([self._reports, np.column_stack([batch.node, batch.update, batch.slot])])
        self._values = np.concatenate([self._values, batch.values])
        self._change_slots = np.concatenate([self._change_slots, batch.change_slots])
        self._gains = np.vstack([self._gains, batch.gains])

    def window(self, first: int, stop: int) -> Window:
        slots = np.arange(first, stop)
        change = np.searchsorted(self._change_slots, slots, side="right") - 1
        window = Window(
            first, self._hold(first, stop), self._gains[change], self._change_slots[change] == slots
        )
        self._change_slots, self._gains = self._change_slots[change[-1] :], self._gains[change[-1] :]
        return window

    def _hold(self, first: int, stop: int) -> Floats:
        node, update, slot = self._reports.T
        sizes, due = self._sizes[node], slot < stop
        rows = np.flatnonzero(due & (update > self._applied[node]))
        # A node's reports are in the order of its updates, so its newest has the largest row.
        newest = np.full((stop - first, len(self._sizes)), -1)
        np.maximum.at(newest, (np.maximum(slot[rows] - first, 0), node[rows]), rows)
        np.maximum.at(self._applied, node[rows], update[rows])
        source = np.maximum.accumulate(newest)[:, self._owner]
        y = np.tile(self._y, (stop - first, 1))
        known = source >= 0
        y[known] = self._values[
            (sizes.cumsum() - sizes)[source[known]] + np.broadcast_to(self._place, y.shape)[known]
        ]
        self._y = y[-1]
        self._reports, self._values = self._reports[~due], self._values[~due.repeat(sizes)]
        return y
