"""Means over seeds with their 95% intervals, and fitted slopes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True)
class Estimate:
    """A mean over seeds. Its 95% interval is mean ± margin. What cannot be known is NaN."""

    mean: float
    margin: float
    seeds: int


def estimate(values: Iterable[float | None]) -> Estimate:
    """Student's interval, with one value for each seed: slots are correlated, but seeds are independent."""
    sample = np.array([value for value in values if value is not None and math.isfinite(value)], dtype=float)
    count = len(sample)
    if count < 2:
        return Estimate(float(sample[0]) if count else math.nan, math.nan, count)
    margin = stdtrit(count - 1, 0.975) * sample.std(ddof=1) / math.sqrt(count)
    return Estimate(float(sample.mean()), float(margin), count)


def log_slope(x: Sequence[float], y: Sequence[float]) -> float:
    """The least-squares slope of log y on log x, which is p if y grows as x^p. NaN if there is none."""
    points = np.array([(a, b) for a, b in zip(x, y, strict=True) if a > 0 and b > 0]).reshape(-1, 2)
    if len(set(points[:, 0])) < 2:
        return math.nan
    return float(np.polyfit(*np.log(points).T, 1)[0])
