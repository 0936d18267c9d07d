"""The optimum of one channel state, and of every state along a channel path."""

import tempfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NotRequired, TypedDict, cast

import numpy as np

from coordinator.channel import open_channel
from coordinator.model import Model
from coordinator.model.optimum import CERTIFIED, RESIDUAL, Optimum, rate_bias
from coordinator.scenario.radio import dbm
from node_agent.arrays import Floats, Ints

IN_MEMORY_BYTES = 2_000_000
BIAS_LIMIT = 0.01
OUTAGE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Targets:
    """A row for each channel state, at K = 0."""

    saddle: Floats  # y*, which the rules approach
    exact: Floats  # an optimum without ε. Only its rates are unique
    residual: Floats  # of y*
    error: Floats  # of the other: see `Certificate`

    def __getitem__(self, rows: Ints) -> "Targets":
        return Targets(self.saddle[rows], self.exact[rows], self.residual[rows], self.error[rows])


class Optima:
    """The targets of each successive state of one channel path, computed once and kept on disk.

    Runs of one problem on one path may share it, whatever their rules, periods and lengths.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._problem: object = None
        self._last: Optimum | None = None
        self.solved = 0

    def __del__(self) -> None:
        self._file.close()

    def __getstate__(self) -> tuple[bytes, object, Optimum | None, int]:
        self._file.seek(0)
        return self._file.read(), self._problem, self._last, self.solved

    def __setstate__(self, state: tuple[bytes, object, Optimum | None, int]) -> None:
        Optima.__init__(self)
        data, self._problem, self._last, self.solved = state
        self._file.write(data)

    def get(
        self, model: Model, first: int, gains: Floats, begin: Callable[[int], None] | None = None
    ) -> Targets:
        """For the states numbered from `first`, whose conditions are given. `begin` is told each new row."""
        scenario, size = model.scenario, model.size
        problem = scenario.nodes, scenario.flows, scenario.problem, model.epsilon, model.scaled
        if self._problem not in (None, problem):
            raise ValueError("these optima are of another problem")
        self._problem = problem
        width = 2 * size + 3  # the last are the residual, the error, and a checksum of the gains
        checksums = [zlib.crc32(state.tobytes()) for state in gains]
        self._file.seek(0, 2)
        for at in range(self.solved - first, len(gains)):
            if begin:
                begin(at)
            found = self._last = model.optimum(gains[at], self._last)
            row = found.saddle, found.y, (found.residual, found.error, checksums[at])
            self._file.write(np.concatenate(row).tobytes())
            self.solved += 1
        table = self._read(first, len(gains), width)
        if table[:, -1].tolist() != checksums:
            raise ValueError("these optima are of another channel path")
        return Targets(table[:, :size], table[:, size : 2 * size], table[:, -3], table[:, -2])

    def _read(self, first: int, count: int, width: int) -> Floats:
        self._file.seek(8 * width * first)
        return np.frombuffer(self._file.read(8 * width * count)).reshape(count, width)


class Quality(TypedDict):
    residual: float
    regularization: float
    regularization_bias: float
    warnings: list[str]


class Solution(Quality):
    """What `fadenum solve --json` prints. A user's problem has `variables` in place of `capacities`."""

    utility: float
    rates: dict[str, float]
    rates_mbps: NotRequired[dict[str, float]]
    powers: dict[str, list[float]]
    powers_dbm: NotRequired[dict[str, list[float]]]
    capacities: NotRequired[dict[str, list[float]]]
    variables: NotRequired[dict[str, float]]


def examine(model: Model, gains: Floats) -> tuple[Floats, Quality]:
    """The optimum without ε at the scenario's K, and how far it and y* can be trusted."""
    backoff = model.scenario.algorithm.backoff
    solver = model.solver(backoff)
    found = solver.optimum(gains, exact=not backoff)  # where a backoff cannot be kept, certifying takes long
    if backoff and model.least_margin(found.y, gains) < backoff / 2:
        bias, warnings = 0.0, [beyond_reach(model)]
    else:
        found = solver.optimum(gains, found) if backoff else found
        bias = float(rate_bias(found.saddle[model.rates], found.y[model.rates]))
        warnings = doubts(model, found.residual, int(not found.certified), found.error, bias)
        if backoff and not found.certified:
            warnings.append(beyond_reach(model))
    return found.y, {
        "residual": found.residual,
        "regularization": model.epsilon,
        "regularization_bias": bias,
        "warnings": warnings,
    }


def beyond_reach(model: Model) -> str:
    backoff = model.scenario.algorithm.backoff
    return f"The backoff {backoff:g} seems more than the network can meet at its mean gains, so it gives way."


def doubts(model: Model, residual: float, uncertified: int, error: float, bias: float) -> list[str]:
    """Warnings, from y*'s worst residual, the count and worst error of uncertified optima, and the bias."""
    warnings = []
    if uncertified:
        warnings.append(
            f"The optimum could not be certified in {uncertified:,} channel state{'s' * (uncertified > 1)}: "
            f"its relative error or duality gap is up to {error:.1e}, not {CERTIFIED:.0e}. So the optimal "
            "rates, and all that is measured against them, may be off."
        )
    if not residual < RESIDUAL:
        warnings.append(
            f"y* has a residual of {residual:.1e}, not {RESIDUAL:.0e}, so eae and mse may be off."
        )
    if bias > BIAS_LIMIT:
        advice = "Lower algorithm.regularization" + ("." if model.scaled else ", or leave it unset.")
        warnings.append(
            f"With ε = {model.epsilon:g} the rules aim at rates that are {bias:.1%} from the optimal ones, "
            f"in the worst flow, and that counts as error. {advice}"
        )
    return warnings


def rates_mbps(model: Model, y: Floats) -> dict[str, dict[str, float]]:
    """That key of a result, if it has one."""
    if not model.mbps_per_nat:
        return {}
    return {
        "rates_mbps": dict(zip(model.rate_ids, (model.mbps_per_nat * y[model.rates]).tolist(), strict=True))
    }


def solve(model: Model) -> Solution:
    """The optimum at the mean SNRs, with every flow active and every link up, in the user's units."""
    gains = open_channel(model.scenario).mean
    y, quality = examine(model, gains)
    answer: dict[str, object] = {
        "utility": float(model.utility(y[None], gains[None])[0]),
        "rates": dict(zip(model.rate_ids, y[model.rates].tolist(), strict=True)),
        "powers": {},
    }
    plural = {"power": "powers", "capacity": "capacities"}
    for name, values in model.allocation(y[None]).items():
        answer[plural.get(name, name)] = dict(zip(model.labels(name), values[0].tolist(), strict=True))
    answer |= rates_mbps(model, y)
    if model.scenario.in_milliwatts and (power := model.allocation(y[None]).get("power")) is not None:
        answer["powers_dbm"] = dict(zip(model.labels("power"), dbm(power[0]).tolist(), strict=True))
    return cast(Solution, answer | quality)
