"""The state of the network at some slots of a record that may still be growing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from coordinator.analysis.delivery import deliver
from coordinator.model import Model
from coordinator.model.base import CARRIED
from coordinator.model.optimum import Optimum
from coordinator.record import Record
from coordinator.record.in_force import InForce
from coordinator.record.reader import Batch
from coordinator.record.replay import lost_in, lost_spells
from node_agent.arrays import GOLDEN, Floats, Ints, Mask


@dataclass(frozen=True)
class Frame:
    """One instant of a slot. What does not exist is NaN. Rates are in nats."""

    slot: int
    span: int  # the slots that it stands for: those since the frame before
    efficiency: float
    flow_outage: float
    active: int  # flows
    sent: Floats
    delivered: Floats
    optimal: Floats
    gain_db: Floats  # this and the next two are by link
    load: Floats
    overloaded: Mask
    update_s: float  # the longest update in its span
    late: Ints  # the nodes that missed a deadline in its span


class Sampler:
    def __init__(self, record: Record, model: Model) -> None:
        self._record, self._model = record, model
        self.done = 0  # slots
        self._offset = self._batches = 0
        self._values: InForce | None = None
        self._change_slots, self._gains = np.array([-1]), np.ones((1, record.gain_count))
        self._reports = np.empty((0, 4))  # slot, node, the update's seconds, whether it missed a deadline
        self._solved: Optimum | None = None
        scenario = model.scenario
        hops = [(link, at) for at, flow in enumerate(scenario.flows) for link in scenario.flow_links(flow)]
        self._crossed, self._crossing = np.array(hops).T

    def frames(self, most: int) -> Iterator[Frame | None]:
        """At most so many, evenly spaced over the slots that are new. A None follows each batch."""
        record, stop = self._record, self._record.slots
        if record.start is None or stop <= self.done:
            return
        values = self._values = self._values or InForce(record, record.start, self._model)
        wanted = np.arange(stop - 1, self.done - 1, -math.ceil((stop - self.done) / most))[::-1]
        marks, batches, before = record.marks[self._batches :], record.batches(self._offset), self.done - 1
        self._batches, self._offset = len(record.marks), record.end
        for (over, _), batch in zip(marks, islice(batches, len(marks)), strict=True):
            self._add(values, batch)
            if over > self.done:
                slots = wanted[(wanted >= self.done) & (wanted < over)]
                # In real time values change within a slot, so its end alone would flatter.
                instants = slots + 1.0 - slots * GOLDEN % 1.0
                changes = values.advance(np.array([over - 1]))[0]
                for slot, y in zip(slots.tolist(), changes.just_before(instants), strict=True):
                    with np.errstate(all="ignore"):
                        frame = self._frame(slot, slot - before, y)
                    before = slot
                    yield frame
                self.done, old = over, self._change_slots.searchsorted(over, "right") - 1
                self._change_slots, self._gains = self._change_slots[old:], self._gains[old:]
            yield None

    def _add(self, values: InForce, batch: Batch) -> None:
        values.add(batch)
        self._change_slots = np.concatenate([self._change_slots, batch.change_slots])
        self._gains = np.vstack([self._gains, batch.gains])
        reports = batch.slot, batch.node, batch.timing[:, :3].sum(axis=1), batch.timing[:, 3]
        self._reports = np.vstack([self._reports, np.column_stack(reports)])

    def _frame(self, slot: int, span: int, y: Floats) -> Frame:
        model, slots = self._model, np.array([slot])
        state = self._change_slots.searchsorted(slot, "right") - 1
        gains = self._gains[state].reshape(1, -1, model.scenario.subbands)
        y, lost = model.scheduled(y[None], slots), lost_in(slots, lost_spells(self._record, model), model)
        delivery, optimum = deliver(model, y, gains, lost), self._optimum(model.conditions(gains, slots)[0])
        optimal = optimum.y[model.rates] if optimum.certified else np.full(len(model.rates), np.nan)
        active = model.schedule.active(slots)[0] if model.schedule else np.ones(len(optimal), dtype=bool)
        efficiency = flow_outage = math.nan
        if model.has_rates and active.any():
            flow_outage = float(delivery.cut[0, active].mean())
            if optimum.certified:
                efficiency = float(model.efficiency(delivery.delivered, optimal[None], gains)[0])
        load = carried = np.full(len(gains[0]), np.nan)
        if (capacity := model.allocation(delivery.delivered).get("capacity")) is not None:
            sent = delivery.sent[0, model.rates] * ~delivery.stopped[0]
            load, carried = (
                np.bincount(self._crossed, sent[self._crossing], len(load)),
                capacity[0].sum(axis=1),
            )
        due = self._reports[:, 0] <= slot
        (_, nodes, seconds, missed), self._reports = self._reports[due].T, self._reports[~due]
        return Frame(
            slot,
            span,
            efficiency,
            flow_outage,
            int(active.sum()),
            y[0, model.rates],
            delivery.delivered[0, model.rates],
            optimal,
            10.0 * np.log10(gains[0].mean(axis=1)),
            load,
            carried < CARRIED * load,
            float(seconds.max()) if len(seconds) else math.nan,
            np.unique(nodes[missed > 0.0]).astype(np.intp),
        )

    def _optimum(self, conditions: Floats) -> Optimum:
        if self._solved is None or not np.array_equal(self._solved.conditions, conditions.ravel()):
            self._solved = self._model.optimum(conditions, self._solved)
        return self._solved
