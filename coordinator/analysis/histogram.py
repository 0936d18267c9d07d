"""Quantiles of any number of durations, in bounded memory."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from node_agent.arrays import Floats

DIGITS = 3


class Histogram:
    """Durations, given in seconds and told in ms. Quantiles are kept to three significant digits."""

    def __init__(self) -> None:
        self._bins: Counter[float] = Counter()
        self.count = 0
        self._sum = self._max = 0.0

    def add(self, seconds: ArrayLike) -> None:
        ms = 1e3 * np.asarray(seconds, dtype=float).ravel()
        if not len(ms):
            return
        scale = 10.0 ** (DIGITS - 1 - np.floor(np.log10(np.maximum(ms, 1e-6))))
        values, counts = np.unique(np.round(ms * scale) / scale, return_counts=True)
        self._bins.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
        self.count += len(ms)
        self._sum += float(ms.sum())
        self._max = max(self._max, float(ms.max()))

    def cumulative(self) -> tuple[Floats, Floats]:
        """Durations in ms, rising, and the share of all that is at or below each."""
        values = sorted(self._bins)
        return np.minimum(values, self._max), np.cumsum([self._bins[v] for v in values]) / max(1, self.count)

    def quantiles(self, *shares: float) -> list[float | None]:
        """For each share, the least duration that so many do not exceed. None if there are no durations."""
        if not self.count:
            return [None] * len(shares)
        values, below = self.cumulative()
        return [float(values[np.searchsorted(below, share - 1e-12)]) for share in shares]

    def figures(self) -> dict[str, float | None]:
        p50, p99 = self.quantiles(0.5, 0.99)
        mean, most = (self._sum / self.count, self._max) if self.count else (None, None)
        return {"p50_ms": p50, "p99_ms": p99, "max_ms": most, "mean_ms": mean}
