"""Turns a record's reports, receipts and channel changes into the state of the network at every instant."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from coordinator.model import Model
from coordinator.record.in_force import Changes, InForce
from coordinator.record.reader import Record
from node_agent.arrays import Floats, Ints, Mask

WINDOW_NUMBERS = 60_000  # values of y held at once


@dataclass(frozen=True)
class Segments:
    """Consecutive stretches of time in which nothing changes, a row each. In lockstep they are the slots."""

    row: Ints  # of its slot in the window
    length: Floats  # in slots
    y: Floats


@dataclass(frozen=True)
class Window:
    """Consecutive slots, a row each."""

    first: int
    y: Floats  # in force at the end of the slot
    gains: Floats  # flat
    changed: Mask  # the gains differ from those of the slot before, or it is slot 0
    lost: Mask  # a column for each node
    segments: Callable[[], Iterator[Segments]]  # the same time, cut at every change of y


def replay(record: Record, model: Model) -> Iterator[Window]:
    """The windows have a fixed length, so sums over them do not depend on when the batches were written."""
    if record.start is None:
        return
    values = InForce(record, record.start, model)
    change_slots, gains = np.array([-1]), np.ones((1, record.gain_count))
    length = max(1, WINDOW_NUMBERS // max(len(record.start), record.gain_count))
    # A late report may be written after later slots were. Slots before all unread batches are final.
    later = np.minimum.accumulate([np.inf, *(earliest for _, earliest in reversed(record.marks))])[::-1]
    spells, first = lost_spells(record, model), 0
    for batch, (over, _), untouched in zip(record.batches(), record.marks, later[1:], strict=True):
        values.add(batch)
        change_slots = np.concatenate([change_slots, batch.change_slots])
        gains = np.vstack([gains, batch.gains])
        while first < (stop := min(first + length, record.slots)) <= min(over, untouched):
            slots = np.arange(first, stop)
            state = np.searchsorted(change_slots, slots, side="right") - 1
            lost = lost_in(slots, spells, model)
            changes, y = values.advance(slots)
            segments = partial(_segments, changes, slots, y, length)
            yield Window(first, y, gains[state], change_slots[state] == slots, lost, segments)
            change_slots, gains, first = change_slots[state[-1] :], gains[state[-1] :], stop


def lost_spells(record: Record, model: Model) -> list[tuple[int, int, int]]:
    """Each time that a node was lost: its number, the first slot, and the slot in which it was back."""
    spells: list[tuple[int, int, int]] = []
    since: dict[int, int] = {}
    for event in record.events:
        if event["kind"] == "lost":
            since.setdefault(model.index[event["node"]], event["slot"])
        elif event["kind"] == "back" and (node := model.index[event["node"]]) in since:
            spells.append((node, since.pop(node), min(event["slot"], record.slots)))
    spells += [(node, slot, record.slots) for node, slot in since.items()]
    return [spell for spell in spells if spell[1] < spell[2]]


def lost_in(slots: Ints, spells: list[tuple[int, int, int]], model: Model) -> Mask:
    """Slots × nodes."""
    lost = np.zeros((len(slots), len(model.nodes)), dtype=bool)
    for node, since, until in spells:
        lost[:, node] |= (since <= slots) & (slots < until)
    return lost


def _segments(changes: Changes, slots: Ints, y: Floats, most: int) -> Iterator[Segments]:
    ends = np.union1d(slots + 1.0, changes.time[changes.time > slots[0]])
    rows, lengths = np.ceil(ends).astype(np.intp) - 1 - slots[0], np.diff(ends, prepend=slots[0])
    if len(ends) == len(slots):
        yield Segments(rows, lengths, y)
        return
    for start in range(0, len(ends), most):
        some = slice(start, start + most)
        yield Segments(rows[some], lengths[some], changes.just_before(ends[some]))
