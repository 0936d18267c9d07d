"""Which values are in force at which instant. Times are in slots.

y is cut into groups that change together. A link's P and c are one: they count from the receipt of their
transmitter. The rest of a node's values are another: they count from the time in its report. An older update
never replaces a newer one.
"""

from dataclasses import dataclass

import numpy as np

from coordinator.model import Model
from coordinator.record.reader import Batch, Record
from node_agent.arrays import Floats, Ints
from node_agent.node import CENTRE
from node_agent.rules.central import Central


class Groups:
    """The first are the nodes' own. of, place: for each place in y, its group and where it is in a report."""

    def __init__(self, record: Record, model: Model) -> None:
        self.count = len(model.nodes)
        self.of, self.place = np.empty((2, model.size), dtype=np.intp)
        for node, places in enumerate(model.owned):
            self.of[places], self.place[places] = node, np.arange(len(places))
        self.by_receipt: dict[tuple[int, int], int] = {}  # by transmitter and sender
        central = model.scenario.algorithm.name == Central.name
        for (receiver, transmitter), places in model.told().items():
            if record.format > 1 and transmitter not in record.protocol_1:
                pair = transmitter, CENTRE if central else receiver
                self.of[places] = self.by_receipt.setdefault(pair, len(model.nodes) + len(self.by_receipt))
                if central:
                    self.place[places] = places
        self.count += len(self.by_receipt)


@dataclass(frozen=True)
class Changes:
    """Those of one window, in the order of their updates."""

    groups: Groups
    y: Floats  # before all of them
    time: Floats
    group: Ints
    start: Ints  # where in `values` its report begins
    values: Floats

    def just_before(self, times: np.ndarray) -> Floats:
        """y up to each of these instants, which must rise."""
        newest = np.full((len(times) + 1, self.groups.count), -1)
        rows = np.searchsorted(times, self.time, side="right")
        np.maximum.at(newest, (rows, self.group), np.arange(len(rows)))
        if not len(rows):
            return np.tile(self.y, (len(times), 1))
        change = np.maximum.accumulate(newest[:-1])[:, self.groups.of]
        found = self.values.take(self.start[change] + self.groups.place, mode="clip")
        return np.where(change >= 0, found, self.y)


class InForce:
    """Holds reports and receipts until they are due. The centre's values count only through receipts."""

    def __init__(self, record: Record, start: Floats, model: Model) -> None:
        self._groups, self._y, self._period = Groups(record, model), start, record.update_period
        self._sizes = np.append(record.sizes, len(start))  # CENTRE is −1
        self._applied = np.zeros(self._groups.count, dtype=np.int64)  # each group's newest update in `_y`
        self._reports, self._times = np.empty((0, 2), dtype=np.int64), np.empty(0)  # sender, update
        self._receipts, self._receipt_times = np.empty((0, 3), dtype=np.int64), np.empty(0)  # and group
        self._values = np.empty(0)

    def add(self, batch: Batch) -> None:
        centre = np.column_stack([np.full(len(batch.centre_updates), CENTRE), batch.centre_updates])
        self._reports = np.vstack([self._reports, np.column_stack([batch.node, batch.update]), centre])
        self._times = np.concatenate([self._times, batch.time, (batch.centre_updates - 1) * self._period])
        self._values = np.concatenate([self._values, batch.values, batch.centre_values.ravel()])
        transmitter, sender, update = batch.receipts.T
        pairs = zip(transmitter.tolist(), sender.tolist(), strict=True)
        group = np.array([self._groups.by_receipt.get(pair, -1) for pair in pairs], dtype=np.int64)
        self._receipts = np.vstack([self._receipts, np.column_stack([sender, update, group])[group >= 0]])
        self._receipt_times = np.concatenate([self._receipt_times, batch.receipt_times[group >= 0]])

    def advance(self, slots: Ints) -> tuple[Changes, Floats]:
        """The changes in the next slots, and y at the end of each. All that bears on them must be in."""
        stop = slots[-1] + 1
        sender, update = self._reports.T
        sizes, named = self._sizes[sender], self._named_reports()
        due, came = self._times < stop, self._receipt_times < stop
        own, told = np.flatnonzero(due & (sender != CENTRE)), np.flatnonzero(came & (named >= 0))
        report = np.concatenate([own, named[told]])
        group = np.concatenate([sender[own], self._receipts[told, 2]])
        time = np.concatenate([self._times[own], self._receipt_times[told]])
        new = np.flatnonzero(update[report] > self._applied[group])
        new = new[np.argsort(update[report[new]], kind="stable")]
        np.maximum.at(self._applied, group[new], update[report[new]])
        start = (sizes.cumsum() - sizes)[report[new]]
        changes = Changes(self._groups, self._y, time[new], group[new], start, self._values)
        y = changes.just_before(slots + 1.0)

        keep = ~due
        keep[named[~came & (named >= 0)]] = True
        self._reports, self._times = self._reports[keep], self._times[keep]
        self._receipts, self._receipt_times = self._receipts[~came], self._receipt_times[~came]
        self._values, self._y = self._values[keep.repeat(sizes)], y[-1]
        return changes, y

    def _named_reports(self) -> Ints:
        """For each receipt the row of its report, or −1 if the sender never made one."""
        have, wanted = (
            rows[:, 1] * len(self._sizes) + rows[:, 0] for rows in (self._reports, self._receipts)
        )
        order = np.argsort(have, kind="stable")
        rows = np.append(order, -1)[np.searchsorted(have, wanted, sorter=order)]
        return np.where(np.append(have, 0)[rows] == wanted, rows, -1)
