"""Writes the record. It buffers what the clock gives it, and writes one batch at each commit."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from coordinator.model import Model
from coordinator.record.frames import FLOAT, FORMAT, INT, MOST_COUNTED, SIGNATURE, pack
from coordinator.record.status import Event, EventKind, Status, Timing
from coordinator.scenario import dumps
from node_agent import __version__, compiled
from node_agent.arrays import Floats
from node_agent.errors import ClusterError


class Recorder:
    def __init__(self, path: Path, model: Model) -> None:
        self.path, self._model = path, model
        self.slots = 0  # committed
        self._latest: list[Floats] = []
        self._last_gains: Floats | None = None
        self._channel_end = 0
        self._traffic = [0, 0, 0]
        self._entries: list[bytes] = []
        self._changes: list[tuple[np.ndarray, Floats]] = []
        self._reports: list[tuple[int, int, float]] = []
        self._receipts: list[tuple[int, int, int, float]] = []
        self._centre: list[tuple[int, Floats]] = []
        self._timings: list[Timing] = []
        self._values: list[Floats] = []
        header = {
            "kind": "header",
            "format": FORMAT,
            "version": __version__,
            "compiled": compiled.COMPILED,
            "scenario": dumps(model.scenario),
            "sizes": [len(owned) for owned in model.owned],
            "gains": len(model.scenario.links) * model.scenario.subbands,
            "update_period": model.scenario.run.update_period,
        }
        try:
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise self._failure(error) from None
        self._write(SIGNATURE + pack(header))

    def start(self, y: Floats) -> None:
        """The values before slot 0."""
        self._latest = [y[owned] for owned in self._model.owned]
        self._entries.append(pack({"kind": "start", "values": y.astype(FLOAT).tobytes()}))

    def channel(self, first_slot: int, gains: Floats) -> None:
        """The gains of the next slots, which may lie ahead of the clock. Only changes are kept."""
        if not len(gains):
            return
        flat = gains.reshape(len(gains), -1)
        changed = np.ones(len(flat), dtype=bool)
        changed[1:] = (flat[1:] != flat[:-1]).any(axis=1)
        changed[0] = self._last_gains is None or (flat[0] != self._last_gains).any()
        self._changes.append((first_slot + np.flatnonzero(changed), flat[changed]))
        self._last_gains, self._channel_end = flat[-1].copy(), first_slot + len(flat)

    def report(self, node: int, update: int, slot: float, values: Floats, timing: Timing) -> None:
        """A node's values, which count from `slot`. Under the real-time clock that has a fraction."""
        self._reports.append((node, update, slot))
        self._timings.append(timing)
        self._values.append(values)
        self._latest[node] = values

    def receipt(self, node: int, sender: int, update: int, slot: float) -> None:
        """From `slot` on, a transmitter has the powers that `sender` made in this update."""
        self._receipts.append((node, sender, update, slot))

    def centre_values(self, update: int, y: Floats) -> None:
        """Under `central`, what the centre sent in this update."""
        self._centre.append((update, y))

    def event(self, slot: int, node_id: str, kind: EventKind, detail: str = "") -> None:
        event = Event(slot=slot, node=node_id, kind=kind, detail=detail)
        self._entries.append(pack({"kind": "event", "event": event}))

    def note(self, kind: str, /, **data: object) -> None:
        self._entries.append(pack({"kind": "note", "topic": kind, "data": data}))

    def traffic(self, messages: int, nbytes: int, hops: int) -> None:
        pairs = zip(self._traffic, (messages, nbytes, hops), strict=True)
        self._traffic = [min(old + new, MOST_COUNTED) for old, new in pairs]

    def latest(self) -> Floats:
        y = np.empty(self._model.size)
        y[np.concatenate(self._model.owned)] = np.concatenate(self._latest)
        return y

    def commit(self, slots: int, elapsed_s: float) -> None:
        """Write all that is buffered. The slots before `slots` are over, and their reports are in."""
        self.slots = max(self.slots, min(slots, self._channel_end))
        # Ctrl-C can strike between the appends of a report. That report is then left out.
        count = len(self._values)
        reports = _flat(self._reports[:count]).reshape(-1, 3)
        receipts = _flat(self._receipts).reshape(-1, 4)
        batch = {
            "kind": "batch",
            "slots": self.slots,
            "elapsed_s": elapsed_s,
            "traffic": self._traffic,
            "change_slots": b"".join(slots.astype(INT).tobytes() for slots, _ in self._changes),
            "gains": b"".join(gains.astype(FLOAT, copy=False).tobytes() for _, gains in self._changes),
            "reports": reports.astype(INT).tobytes(),
            "times": reports[:, 2].tobytes(),
            "timings": _flat(self._timings[:count]).tobytes(),
            "values": np.concatenate([np.empty(0), *self._values]).astype(FLOAT, copy=False).tobytes(),
            "receipts": receipts[:, :3].astype(INT).tobytes(),
            "receipt_times": receipts[:, 3].tobytes(),
            "hub_updates": np.array([update for update, _ in self._centre], dtype=INT).tobytes(),
            "hub_values": b"".join(y.astype(FLOAT, copy=False).tobytes() for _, y in self._centre),
        }
        data = b"".join([*self._entries, pack(batch)])
        self._entries, self._changes, self._reports, self._timings, self._values = [], [], [], [], []
        self._receipts, self._centre = [], []
        self._write(data)

    def flush(self) -> None:
        """Write the notes and events now, for whoever watches."""
        data, self._entries = b"".join(self._entries), []
        self._write(data)

    def close(self, status: Status | None) -> None:
        """End the record. One without a status reads as interrupted."""
        with self._file:
            if status:
                self._write(b"".join([*self._entries, pack({"kind": "end", "status": status})]))

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> ClusterError:
        return ClusterError(
            f"cannot write the record {self.path}: {error.strerror}. If the disk is full, free some space; "
            "`fadenum report` reads what was written."
        )


def _flat(rows: Iterable[Iterable[float]]) -> Floats:
    return np.fromiter(chain.from_iterable(rows), FLOAT)
