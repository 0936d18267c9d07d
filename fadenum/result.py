"""A finished or interrupted run, as the Python API returns it."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from coordinator.analysis.delivery import deliver
from coordinator.analysis.optimum import Optima
from coordinator.analysis.summary import Summary, summarise
from coordinator.analysis.tracking import Slots, Tracking, windows
from coordinator.model import Model, build_model
from coordinator.record import Record
from coordinator.record.frames import FILE_NAME
from coordinator.scenario import loads
from coordinator.scenario.radio import dbm
from node_agent.arrays import Floats, Mask
from node_agent.errors import InputError

SUMMARY_FILE = "summary.json"


class Result:
    """`summary` is the content of summary.json. The arrays have a row for each slot, in the scenario's
    order and units, and are computed from the record when first asked for.
    """

    def __init__(self, folder: Path, record: Record, model: Model, optima: Optima | None = None) -> None:
        self.folder, self.record, self.model, self.scenario = folder, record, model, model.scenario
        self._optima = optima or Optima()

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.record.status}, {self.record.slots} slots>"

    def _repr_html_(self) -> str:
        """For a notebook. A run that was opened is not analysed again for the sake of a plot."""
        from fadenum.notebook import run_html

        return run_html(self.summary, vars(self).get("tracking"), self.scenario.run.slot_s)

    def analyse(self, progress: Callable[[int], None] | None = None) -> None:
        """Compute the metrics anew from the record."""
        self.tracking = Tracking(self.record, self.model, self._optima, progress)
        self.summary = summarise(self.record, self.model, self.tracking)

    @cached_property
    def tracking(self) -> Tracking:
        return Tracking(self.record, self.model, self._optima)

    @cached_property
    def summary(self) -> Summary:
        """The saved one, if it is of the whole record and has today's metrics."""
        try:
            saved: Summary = json.loads((self.folder / SUMMARY_FILE).read_bytes())
            if (saved["slots"], saved["status"]) == (
                self.record.slots,
                self.record.status,
            ) and "powers_count" in saved:
                saved.setdefault("compiled", self.record.compiled)
                return saved
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return summarise(self.record, self.model, self.tracking)

    @property
    def series(self) -> dict[str, Floats]:
        """See `Tracking`."""
        return self.tracking.series

    def windows(self) -> Iterator[Slots]:
        """y and its targets at the end of every slot, in inner units, some hundreds of slots at a time."""
        return windows(self.record, self.model, self._optima)

    def pieces(self) -> Iterator[dict[str, Floats]]:
        """The arrays, some hundreds of slots at a time. The first piece has no rows."""
        none = np.empty((0, self.model.size))
        gains = np.empty((0, len(self.scenario.links), self.scenario.subbands))
        yield self._piece(0, none, none, gains, np.empty((0, len(self.model.nodes)), dtype=bool))
        for slots in self.windows():
            yield self._piece(slots.first, slots.y, slots.targets.exact, slots.gains, slots.lost)

    def _piece(self, first: int, y: Floats, optimum: Floats, gains: Floats, lost: Mask) -> dict[str, Floats]:
        rates = self.model.rates
        with np.errstate(all="ignore"):
            delivered = deliver(self.model, y, gains, lost).delivered if len(y) else y
        arrays = {
            "gain": gains,
            **self.model.allocation(y),
            "rate": y[:, rates],
            "optimal_rate": optimum[:, rates],
            "delivered_rate": delivered[:, rates],
        }
        if per_nat := self.model.mbps_per_nat:
            arrays |= {
                f"{name}_mbps": per_nat * arrays[name] for name in ("rate", "optimal_rate", "delivered_rate")
            }
            arrays["time_s"] = np.arange(first, first + len(y), dtype=np.float64) * self.scenario.run.slot_s
        if self.scenario.in_milliwatts and "power" in arrays:
            arrays["power_dbm"] = dbm(arrays["power"])
        return arrays

    @cached_property
    def arrays(self) -> dict[str, Floats]:
        pieces = list(self.pieces())
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def _array(self, name: str) -> Floats:
        if name not in self.arrays:
            raise AttributeError(f"this problem has no {name}; its arrays are {', '.join(self.arrays)}")
        return self.arrays[name]

    gain = property(
        lambda self: self._array("gain"), doc="slots × links × subbands: linear SNR at unit power"
    )
    power = property(lambda self: self._array("power"), doc="slots × links × subbands")
    capacity = property(lambda self: self._array("capacity"), doc="slots × links × subbands, in nats")
    rate = property(lambda self: self._array("rate"), doc="slots × flows, in nats")
    optimal_rate = property(lambda self: self._array("optimal_rate"), doc="slots × flows, in nats")
    delivered_rate = property(lambda self: self._array("delivered_rate"), doc="slots × flows, in nats")
    variables = property(lambda self: self._array("variables"), doc="slots × variables, of a user's problem")


def open_run(folder: str | Path) -> Result:
    """The run in a folder. The scenario is the record's own copy, which an edited file cannot change."""
    folder = Path(folder)
    if not (folder / FILE_NAME).is_file():
        cause = f"it has no {FILE_NAME}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run: {cause}")
    record = Record(folder / FILE_NAME)
    model = build_model(loads(record.scenario_text, folder), check_rule=False)
    if record.sizes.tolist() != [len(owned) for owned in model.owned]:
        raise InputError(f"{folder}: the problem {model.scenario.problem.name!r} has changed since this run")
    run = model.scenario.run
    if (
        record.gain_count != len(model.scenario.links) * model.scenario.subbands
        or record.slots > run.slots
        or (record.format > 1 and record.update_period != run.update_period)
        or any(event["node"] not in model.index for event in record.events)
    ):
        raise InputError(f"{record.path} is damaged: it does not fit the scenario that it holds")
    return Result(folder, record, model)
