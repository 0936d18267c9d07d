"""Reads a record, whole or torn, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, get_args

import numpy as np

from coordinator.record.frames import FLOAT, FORMAT, INT, SIGNATURE, Entry, read_entries, read_head
from coordinator.record.status import Event, EventKind, Status
from node_agent.arrays import Floats, Ints
from node_agent.errors import InputError
from node_agent.node import CENTRE
from node_agent.process.hangs import HANGS

STATUSES: tuple[Status, ...] = get_args(Status)
_MISSHAPEN = (KeyError, TypeError, ValueError, IndexError, OverflowError)


@dataclass(frozen=True)
class Batch:
    """The reports and receipts of one commit, a row each, and the slots in which the channel changed."""

    node: Ints
    update: Ints
    slot: Ints  # the first in which the report counts
    time: Floats  # from when exactly, in slots
    timing: Floats  # delivery, computing and waiting in seconds, and whether a deadline was missed
    values: Floats  # the reports' values, end to end
    change_slots: Ints
    gains: Floats  # one flat row for each change
    receipts: Ints  # a transmitter, who sent it powers, and of which update
    receipt_times: Floats  # in slots
    centre_updates: Ints
    centre_values: Floats  # a row of y for each


def _require(sound: object) -> None:
    if not sound:
        raise ValueError("a damaged entry")


def _are_finite(*arrays: Floats) -> bool:
    """With room to spare for a change of unit."""
    return all((abs(array) < 1e100).all() for array in arrays)


def _are_times(values: object) -> bool:
    return isinstance(values, list) and all(abs(value) < 1e100 for value in values)


class Record:
    """Opening it reads it once, and keeps only totals and a few numbers for each batch.

    slots, updates: how many are recorded whole. unread: the bytes after the last sound entry.
    protocol_1: the nodes that spoke it, and so gave no receipts. present: those that last waited to start.
    end: the offset after the last sound entry. ended: whether that says how the run ended.
    """

    def __init__(self, path: Path) -> None:
        self.path = Path(path)
        self.status: Status = "interrupted"
        self.ended = False
        self.present: set[int] = set()
        self.slots = 0
        self.elapsed_s = 0.0
        self.messages = self.bytes = self.hops = 0
        self.events: list[Event] = []
        self.protocol_1: set[int] = set()
        self.start: Floats | None = None
        self._last_change = -1
        self._last_at: dict[str, int] = {"header": len(SIGNATURE)}  # the newest entry of each kind
        # For each batch: the slots that are over, and the earliest that anything in it bears on.
        self.marks: list[tuple[int, float]] = []
        try:
            with self.path.open("rb") as file:
                if file.read(len(SIGNATURE)) != SIGNATURE:
                    raise InputError(f"{path} is not the record of a run")
                entries = read_entries(file, len(SIGNATURE))
                self._first = self.end = self._read_header(*next(entries, ({}, 0)))
                self._scan(entries)
                self._seal = self._heads(file)
                self.unread = self.path.stat().st_size - self.end
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def refresh(self) -> bool:
        """Take in what has been written since. False if the file now holds another record."""
        with self.path.open("rb") as file:
            if self._heads(file) != self._seal:
                return False
            self._scan(read_entries(file, self.end))
            self._seal = self._heads(file)
        return True

    def _heads(self, file: BinaryIO) -> list[bytes]:
        """They tell two runs of one scenario apart too, since each batch holds the time that had passed."""
        return [read_head(file, offset) for offset in self._last_at.values()]

    @property
    def hangs(self) -> list[Event]:
        return [event for event in self.events if event["detail"].startswith(HANGS)]

    def _read_header(self, header: Entry, end: int) -> int:
        version = header.get("format")
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{self.path} has format {version}; this fadenum reads format {FORMAT}. Upgrade it"
            )
        try:
            self.scenario_text, self.version = str(header["scenario"]), str(header["version"])
            self.sizes, self.gain_count = np.array(header["sizes"], dtype=np.intp), int(header["gains"])
            self.format = int(header["format"])
            self.compiled = header.get("compiled") is True  # releases up to 0.2.0 compiled nothing
            self.update_period = int(header["update_period"]) if self.format > 1 else 0
        except _MISSHAPEN:
            raise InputError(f"the header of {self.path} is damaged") from None
        return end

    def _scan(self, entries: Iterator[tuple[Entry, int]]) -> None:
        for entry, end in entries:
            try:
                self._take(entry)
            except _MISSHAPEN:
                break
            self._last_at[entry["kind"]], self.end = self.end, end
        self.events = sorted(self.events, key=lambda event: event["slot"])

    def _take(self, entry: Entry) -> None:
        """Entries of other kinds are passed over, so that a format can gain some without a new version."""
        if entry["kind"] == "batch":
            batch = self._batch(entry)
            slots, elapsed_s = int(entry["slots"]), float(entry["elapsed_s"])
            changes = np.append(self._last_change, batch.change_slots)
            _require(not slots or (self.start is not None and changes[-1] >= 0))
            _require((changes[1:] > changes[:-1]).all() and (changes[0] >= 0 or not changes[1:2].any()))
            _require(_are_finite(batch.time, batch.receipt_times, batch.timing, batch.gains))
            _require((batch.gains >= 0).all())
            self.messages, self.bytes, self.hops = map(int, entry["traffic"])
            self.slots, self.elapsed_s, self._last_change = max(self.slots, slots), elapsed_s, changes[-1]
            # Powers can count from the slot of their update, before the rest of their report does.
            updates = np.concatenate([batch.update, batch.receipts[:, 2], batch.centre_updates])
            made = (updates - 1) * self.update_period if self.format > 1 else batch.slot
            touched = np.concatenate([made, batch.change_slots])
            self.marks.append((self.slots, float(touched.min()) if len(touched) else np.inf))
        elif entry["kind"] == "start":
            self.start = np.frombuffer(entry["values"], FLOAT).reshape(self.sizes.sum())
        elif entry["kind"] == "event":
            slot, node, kind, detail = (entry["event"][key] for key in ("slot", "node", "kind", "detail"))
            _require(kind in get_args(EventKind) and abs(slot) < 2**53)
            self.events.append(Event(slot=int(slot), node=str(node), kind=kind, detail=str(detail)))
        elif entry["kind"] == "note":
            self._take_note(entry.get("topic"), entry["data"])
        elif entry["kind"] == "end":
            self.status, self.ended = STATUSES[STATUSES.index(entry["status"])], True

    def _take_note(self, topic: object, data: Entry) -> None:
        nodes = range(CENTRE, len(self.sizes))
        if topic == "protocol_1":
            self.protocol_1.add(nodes[1:][data["node"]])
        elif topic == "present":
            self.present = {nodes[1:][node] for node in data["nodes"]}
        elif topic == "release":
            _require(type(data["node"]) is int and data["node"] in nodes[1:])
            _require(type(data["release"]) is type(data["ours"]) is str)
        elif topic == "counts":
            _require(all(type(name) is str and type(n) is int for name, n in dict.items(data["counts"])))
        elif topic == "round_trips":
            _require(all(type(data[end]) is int and data[end] in nodes for end in "ab"))
            _require(_are_times(data["seconds"]))
        elif topic == "ticks":
            _require(_are_times(data["late_s"]) and _are_times(data["hub_s"]) and data["skipped"] >= 0)

    def _batch(self, entry: Entry) -> Batch:
        node, update, slot = np.frombuffer(entry["reports"], INT).reshape(-1, 3).T
        changes = np.frombuffer(entry["change_slots"], INT)
        if (node < 0).any() or (slot < 0).any():
            raise ValueError("a negative index")
        if self.format == 1:
            absent = dict.fromkeys(("receipts", "receipt_times", "hub_updates", "hub_values"), b"")
            entry = {**entry, **absent, "times": slot.astype(FLOAT).tobytes()}
        receipts = np.frombuffer(entry["receipts"], INT).reshape(-1, 3)
        centre_updates = np.frombuffer(entry["hub_updates"], INT)
        return Batch(
            node,
            update,
            slot,
            np.frombuffer(entry["times"], FLOAT).reshape(len(node)),
            np.frombuffer(entry["timings"], FLOAT).reshape(len(node), 4),
            np.frombuffer(entry["values"], FLOAT).reshape(self.sizes[node].sum()),
            changes,
            np.frombuffer(entry["gains"], FLOAT).reshape(len(changes), self.gain_count),
            receipts,
            np.frombuffer(entry["receipt_times"], FLOAT).reshape(len(receipts)),
            centre_updates,
            np.frombuffer(entry["hub_values"], FLOAT).reshape(len(centre_updates), self.sizes.sum()),
        )

    def _entries(self, kind: str, offset: int = 0) -> Iterator[Entry]:
        with self.path.open("rb") as file:
            for entry, end in read_entries(file, offset or self._first):
                if end > self.end:
                    return
                if entry["kind"] == kind:
                    yield entry

    def batches(self, offset: int = 0) -> Iterator[Batch]:
        """All, or those after an earlier `end`."""
        return map(self._batch, self._entries("batch", offset))

    def notes(self, kind: str) -> Iterator[Entry]:
        return (entry["data"] for entry in self._entries("note") if entry.get("topic") == kind)
