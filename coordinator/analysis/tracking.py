"""The metrics of tracking: error, outage and utility, summed window by window in bounded memory."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import IO, TypedDict

import numpy as np

from coordinator.analysis.delivery import NOTHING, deliver
from coordinator.analysis.intervals import STRETCHES, half_width
from coordinator.analysis.optimum import IN_MEMORY_BYTES, OUTAGE_TOLERANCE, Optima, Targets
from coordinator.analysis.settling import Settling
from coordinator.model import Model
from coordinator.model.optimum import CERTIFIED, rate_bias
from coordinator.record import Record
from coordinator.record.replay import Segments, Window, lost_spells, replay
from node_agent.arrays import Floats, Ints, Mask

SERIES_POINTS = 2000
RATE_FLOOR = 1e-6  # of a delivered rate, so that its logarithm is finite
LEAST_REGION = 0.01  # δ, on a channel whose optimum hardly moves
LOST = "lost node"  # a family of outage, in a run that has one
SHARES = {"efficiency", "flow_outage", "outage", "outage_by_family", "broken", "floored"}
# These are means over the time in which some flow is active, and over the active flows and time.
WEIGHED_BY = {"efficiency": "any_active", "flow_outage": "active"}
WITH_INTERVALS = {
    "efficiency": "efficiency",
    "flow_outage": "flow_outage",
    "outage": "outage",
    "eae_rate": "error_rate",
}


class Metrics(TypedDict):
    """Each is None if no slot was recorded. docs/model.md defines them.

    The paper's (23): EAE = E‖y − y*‖₂ and MSE = E‖y − y*‖₂², with time in place of the expectation.
    `region_exit` stands for its (22), 𝒴 = ⋃_q {y: ‖y − y*_q‖₂ ≤ δ}, with the present state q alone.
    """

    efficiency: float | None
    flow_outage: float | None
    intervals: dict[str, float | None]
    eae: float | None
    mse: float | None
    eae_rate: float | None
    mse_rate: float | None
    outage: float | None
    delivered_utility: float | None
    requested_utility: float | None
    optimal_utility: float | None
    region_exit: float | None
    delta: float | None
    floored: float | None
    outage_by_family: dict[str, float]


@dataclass(frozen=True)
class Slots:
    """Consecutive slots, a row each, in inner units. See `replay.Window`."""

    first: int
    y: Floats
    targets: Targets
    gains: Floats
    changed: Mask
    new: Mask  # the gains or the active flows have changed, and with them the targets
    lost: Mask
    active: Mask  # a column for each rate
    segments: Callable[[], Iterator[Segments]]


def windows(
    record: Record, model: Model, optima: Optima, progress: Callable[[int], None] | None = None
) -> Iterator[Slots]:
    """`progress` gets the slots that are done, also between the optima of one window."""
    state, before = -1, None  # the number of the state in the slot before, and its active flows
    for window in replay(record, model):
        numbers = window.first + np.arange(len(window.y))
        active = np.ones((len(numbers), len(model.rates)), dtype=bool)
        if model.schedule:
            active = model.schedule.active(numbers)
        switched = np.diff(active, axis=0, prepend=active[:1] if before is None else before).any(axis=1)
        new = window.changed | switched
        starts = np.append(True, new[1:])
        conditions = model.conditions(window.gains[starts], numbers[starts])
        begin = progress and partial(_tell, progress, numbers[starts])
        targets = optima.get(model, state + int(new[0]), conditions, begin)
        yield Slots(
            window.first,
            model.scheduled(window.y, numbers),
            targets[starts.cumsum() - 1],
            window.gains.reshape(len(numbers), -1, model.scenario.subbands),
            window.changed,
            new,
            window.lost,
            active,
            partial(_scheduled, model, window),
        )
        state, before = state + int(new.sum()), active[-1:]
        if progress:
            progress(int(numbers[-1]) + 1)


def _tell(progress: Callable[[int], None], slots: Ints, row: int) -> None:
    progress(int(slots[row]))


def _scheduled(model: Model, window: Window) -> Iterator[Segments]:
    for some in window.segments():
        yield replace(some, y=model.scheduled(some.y, window.first + some.row))


class Tracking:
    """Reads the record once. Every mean is over time, so values count for the part of a slot that they held.

    series: for plots, the mean over each `stride` slots (warm-up included) of `slot`, `efficiency`,
    `flow_outage`, `error`, `error_rate`, `requested_utility`, `delivered_utility`, `optimal_utility` and
    `outage`; of `rate`, `delivered_rate` and `optimal_rate` (points × flows); and of `outage_by_family`
    (points × `families`).
    means: the means of the same names over all slots after the warm-up, and of `floor_gain`, which is what
    the floor adds to the delivered utility. Where powers are in mW, also each link's `power`.
    outage_by_constraint: a share for each of `model.constraints`.
    """

    def __init__(
        self, record: Record, model: Model, optima: Optima, progress: Callable[[int], None] | None = None
    ) -> None:
        self._model, self._slots = model, record.slots
        warmup = model.scenario.run.warmup
        self.warmup = warmup if warmup < record.slots else record.slots // 10
        self.lost_spells = lost_spells(record, model)
        kinds = [family for family, _ in model.constraints] + [LOST] * bool(self.lost_spells)
        self.families = list(dict.fromkeys(kinds))
        self._members = np.array([[kind == family for family in self.families] for kind in kinds], float)
        self.stride = max(1, -(-record.slots // SERIES_POINTS))
        self.delta = self.residual = self.optimum_error = self._outside = 0.0
        self.uncertified = 0  # channel states
        self.changes, self._counted_changes = -1, 0
        self.last: Slots | None = None
        self._sums: dict[str, Floats] = {}
        self._bins: dict[str, Floats] = {}
        self._stretches = {
            name: np.zeros(STRETCHES) for name in ("time", *WITH_INTERVALS.values(), *WEIGHED_BY.values())
        }
        self.settling = Settling(model, record.slots)
        # δ is known only at the end. Until then the errors that may exceed it wait in a file.
        with np.errstate(all="ignore"), tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as errors:
            for slots in windows(record, model, optima, progress):
                self._add(slots, errors)
            errors.seek(0)
            while len(rows := np.frombuffer(errors.read(1 << 20)).reshape(-1, 2)):
                self._outside += float(rows[rows[:, 0] > self.delta, 1].sum())
        counts = np.diff([*range(0, record.slots, self.stride), record.slots])
        self.series = {name: (total.T / counts).T for name, total in self._bins.items()}
        self.means = {name: total / (record.slots - self.warmup) for name, total in self._sums.items()}
        with np.errstate(invalid="ignore"):  # NaN where no flow was active
            for table, (name, weight) in product((self.series, self.means), WEIGHED_BY.items()):
                if table:
                    table[name] = table[name] / table[weight]
        for name in self.means.keys() & SHARES:  # parts of slots can add up to a little more than the whole
            self.means[name] = np.minimum(self.means[name], 1.0)
        self.outage_by_constraint: Floats = self.means.get("broken", np.zeros(len(model.constraints)))
        self.mean_gains: Floats | None = self.means.get("gains")

    def _add(self, slots: Slots, errors: IO[bytes]) -> None:
        model, optimum = self._model, slots.targets.saddle
        path = optimum if self.last is None else np.vstack([self.last.targets.saddle[-1:], optimum])
        self.delta = max(self.delta, float(np.linalg.norm(np.diff(path, axis=0), axis=1).max(initial=0.0)))
        self.residual = max(self.residual, float(slots.targets.residual.max()))
        numbers = slots.first + np.arange(len(optimum))
        self.changes += int(slots.changed.sum())
        self._counted_changes += int(slots.changed[numbers > self.warmup].sum())
        self.last = slots
        exact, doubtful = slots.targets.exact, slots.new & ~(slots.targets.error <= CERTIFIED)
        self.uncertified += int(doubtful.sum())
        self.optimum_error = max(self.optimum_error, float(slots.targets.error.max()))

        optimal_rates, optimal_utility = (
            exact[:, model.rates],
            model.utility(exact, slots.gains, slots.active),
        )
        plotted = {"slot": numbers, "optimal_utility": optimal_utility, "optimal_rate": optimal_rates}
        self.settling.add(numbers, rate_bias(slots.y[:, model.rates], optimal_rates))
        bias = rate_bias(optimum[:, model.rates], optimal_rates)
        self._sum(numbers, np.ones(len(numbers)), plotted, {"gains": slots.gains, "bias": bias})
        for segments in slots.segments():
            row, length = segments.row, segments.length
            plotted, others = self._measure(
                segments.y,
                optimum[row],
                optimal_rates[row],
                slots.gains[row],
                slots.lost[row],
                slots.active[row],
            )
            self._sum(numbers[row], length, plotted, others)
            counted = numbers[row] >= self.warmup
            stretch = (numbers[row[counted]] - self.warmup) * STRETCHES // (self._slots - self.warmup)
            for name, total in self._stretches.items():
                total += np.bincount(stretch, (length * plotted.get(name, 1.0))[counted], STRETCHES)
            far = counted & (plotted["error"] > max(self.delta, LEAST_REGION))
            errors.write(np.column_stack([plotted["error"], length])[far].tobytes())

    def _measure(
        self, y: Floats, optimum: Floats, optimal_rates: Floats, gains: Floats, lost: Mask, active: Mask
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The values at some instants: those that are plotted, and the others."""
        model, rates = self._model, y[:, self._model.rates]
        square, square_rate = ((y - optimum) ** 2).sum(axis=1), ((rates - optimal_rates) ** 2).sum(axis=1)
        delivery = deliver(model, y, gains, lost)
        delivered, carried = delivery.delivered, delivery.delivered[:, model.rates]
        causes = broken = ~(model.slack(delivery.sent, delivery.gains) >= -OUTAGE_TOLERANCE)
        if self.lost_spells:
            causes = np.column_stack([broken, (delivery.stopped & active).any(axis=1)])
        efficiency = (
            model.efficiency(delivered, optimal_rates, gains) if model.has_rates else np.zeros(len(y))
        )
        delivered[:, model.rates] = np.maximum(carried, RATE_FLOOR)
        utility, floor_gain = model.utility(delivered, gains, active), np.zeros(len(y))
        if (low := ((carried < RATE_FLOOR) & active).any(axis=1)).any():
            delivered[:, model.rates] = np.maximum(carried, NOTHING)
            floor_gain[low] = utility[low] - model.utility(delivered[low], gains[low], active[low])
        plotted = {
            "any_active": active.any(axis=1),
            "active": active.mean(axis=1),
            "efficiency": efficiency * active.any(axis=1),
            "flow_outage": (delivery.cut & active).mean(axis=1),
            "error": np.sqrt(square),
            "error_rate": np.sqrt(square_rate),
            "requested_utility": model.utility(y, gains, active),
            "delivered_utility": utility,
            "outage": causes.any(axis=1),
            "outage_by_family": causes @ self._members.reshape(causes.shape[1], len(self.families)) > 0.0,
            "rate": rates,
            "delivered_rate": carried,
        }
        powers = model.allocation(y).get("power") if model.scenario.in_milliwatts else None
        return plotted, {
            **({} if powers is None else {"power": powers.sum(axis=2)}),
            "square": square,
            "square_rate": square_rate,
            "broken": broken,
            # A flow that asks for nothing gets it. Only one that asked for more counts as floored.
            "floored": (carried < RATE_FLOOR) & (rates >= RATE_FLOOR),
            "floor_gain": floor_gain,
        }

    def _sum(
        self, numbers: Ints, lengths: Floats, plotted: dict[str, np.ndarray], others: dict[str, np.ndarray]
    ) -> None:
        """Add values that held for these lengths of the slots with these numbers, which must not fall."""
        skip = np.searchsorted(numbers, self.warmup)
        bins, starts = np.unique(numbers // self.stride, return_index=True)
        for name, values in (plotted | others).items():
            weighed = (values.T * lengths).T
            self._sums[name] = self._sums.get(name, 0.0) + weighed[skip:].sum(axis=0)
            if name in plotted:
                if name not in self._bins:
                    self._bins[name] = np.zeros((-(-self._slots // self.stride), *values.shape[1:]))
                self._bins[name][bins] += np.add.reduceat(weighed, starts)

    def metrics(self) -> Metrics:
        means = self.means

        def exists(name: str) -> bool:
            return bool(means) and (
                name not in WEIGHED_BY or (self._model.has_rates and bool(means["active"]))
            )

        def mean(name: str) -> float | None:
            return float(means[name].mean()) if exists(name) else None

        def interval(name: str) -> float | None:
            time = self._stretches["time"]
            if not exists(name) or not time.all():
                return None
            # The error of a ratio of sums is that of each stretch's excess over the ratio.
            weight, ratio = self._stretches[WEIGHED_BY.get(name, "time")] / time, float(means[name])
            excess = (self._stretches[name] / time - ratio * weight) / weight.mean()
            return half_width(ratio + excess, self._counted_changes)

        by_family = zip(self.families, means["outage_by_family"].tolist(), strict=True) if means else ()
        return {
            "efficiency": mean("efficiency"),
            "flow_outage": mean("flow_outage"),
            "intervals": {key: interval(name) for key, name in WITH_INTERVALS.items()},
            "eae": mean("error"),
            "mse": mean("square"),
            "eae_rate": mean("error_rate"),
            "mse_rate": mean("square_rate"),
            "outage": mean("outage"),
            "delivered_utility": mean("delivered_utility"),
            "requested_utility": mean("requested_utility"),
            "optimal_utility": mean("optimal_utility"),
            "region_exit": self._outside / (self._slots - self.warmup) if means else None,
            "delta": self.delta if means else None,
            "floored": mean("floored"),
            "outage_by_family": dict(by_family),
        }
