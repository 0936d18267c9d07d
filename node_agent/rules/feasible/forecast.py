# cython: infer_types=True
"""A receiver's forecast of its gains, from nothing but their past."""

import math

import numpy as np

from node_agent.numerics import vectors
from node_agent.numerics.views import INFINITY, TINY, Table, Vector, copied, table, vector

CHANGES = 6  # the last ones, from which the next is forecast
FORGETTING = 0.002  # of the fit, in each update
QUICK, SLOW = 0.15, 0.01  # the weight of the newest value in a running mean
QUICK_SHARE = 0.7  # of a spread's square. The rest remembers what has not happened lately
OTHERS = 0.1  # of the mean square error of all the receiver's gains: the least for any one
MOST_AHEAD = 8  # updates; beyond them a forecast is no better than its last step
LEAST_SPREAD = 1e-9  # of a level, so that rounding is not taken for a pattern
FEATURES = CHANGES + 1


class Spread:
    """The root mean square of the recent errors of some quantities. Errors come in bursts."""

    slow: Vector  # each one's long mean square
    _quick: Vector
    _count: Vector

    def __init__(self, quantities: int) -> None:
        self._quick, self.slow, self._count = vector(quantities), vector(quantities), vector(quantities)

    def add(self, which: int, error: float) -> float:
        self._count[which] += 1.0
        square, newest = error * error, 1.0 / self._count[which]
        self._quick[which] += max(QUICK, newest) * (square - self._quick[which])
        self.slow[which] += max(SLOW, newest) * (square - self.slow[which])
        return math.sqrt(QUICK_SHARE * self._quick[which] + (1.0 - QUICK_SHARE) * self.slow[which])


class Forecast:
    """Of the *levels*, the square roots of the gains, which are links × subbands, flat.

    A level's next change is a linear function of its *features*: its last changes and its distance from its
    mean. Each link has its own function, fitted to all its subbands by weighted least squares.
    """

    _links: int
    _subbands: int
    _count: int
    _level: Vector
    _target: Vector  # the newest level, on the way to which `_level` moves
    _now: Vector  # `_level`, less what is noise
    _expected: Vector  # at the next update
    _mean: Vector
    _spread: Vector
    _errors: Spread
    _features: Table  # a row for each level, and one to spare
    _normal: Table  # link by link, the normal equations with their right side
    _weights: Table
    _system: Table

    def __init__(self, gains: Vector, links: int) -> None:
        cells = len(gains)
        self._links, self._subbands, self._count = links, cells // links, 1
        self._level, self._target, self._now, self._expected, self._mean = [
            copied(np.sqrt(gains)) for _ in range(5)
        ]
        self._errors, self._spread, self._features = Spread(cells), vector(cells), table(cells + 1, FEATURES)
        self._normal, self._system = table(links * FEATURES, FEATURES + 1), table(FEATURES, FEATURES + 1)
        self._weights = table(links, FEATURES)

    def observe(self, gains: Vector, updates: int) -> None:
        """The gains so many updates after the last. Those between are taken to lie on the straight way.

        A link that is down has not faded, and one that was down from the start has not jumped.
        """
        for link in range(self._links):
            first, up, known = link * self._subbands, False, False
            for cell in range(first, first + self._subbands):
                up, known = up or gains[cell] != 0.0, known or self._level[cell] != 0.0
            for cell in range(first, first + self._subbands):
                level = self._target[cell] = math.sqrt(gains[cell]) if up else self._level[cell]
                if not known:
                    self._level[cell] = self._expected[cell] = self._mean[cell] = level
        for left in range(min(updates, MOST_AHEAD), 0, -1):
            self._count += 1
            for link in range(self._links):
                self._fit(link, left)
                self._move(link, left)

    def find_lowest(self, ahead: float, spreads: float, gains: Vector) -> None:
        """The least gains to expect within so many updates, less so many spreads of the forecast's error."""
        cells, relative = len(self._level), 0.0
        for cell in range(cells):
            scale = self._mean[cell] + TINY
            relative += self._errors.slow[cell] / (scale * scale)
        # A subband that has been still for long may yet jump as the others have.
        others = math.sqrt(OTHERS * relative / cells)
        for cell in range(cells):
            spread = max(self._spread[cell], others * (self._mean[cell] + TINY)) * max(ahead, 1.0)
            level = max(self._lowest_level(cell, ahead) - spreads * spread, 0.0)
            gains[cell] = level * level

    def _following(self, cell: int, left: int) -> float:
        return self._level[cell] + (self._target[cell] - self._level[cell]) / left

    def _fit(self, link: int, left: int) -> None:
        normal, system, features, first = self._normal, self._system, self._features, link * FEATURES
        for row in range(FEATURES):
            for col in range(FEATURES + 1):
                normal[first + row, col] *= 1.0 - FORGETTING
        for cell in range(link * self._subbands, (link + 1) * self._subbands):
            level = self._following(cell, left)
            self._spread[cell] = self._errors.add(cell, level - self._expected[cell])
            scale = self._spread[cell] + LEAST_SPREAD * level + TINY
            for row in range(FEATURES):
                weighed = features[cell, row] / (scale * scale)
                for col in range(FEATURES):
                    normal[first + row, col] += weighed * features[cell, col]
                normal[first + row, FEATURES] += weighed * (level - self._level[cell])
        trace = 0.0
        for row in range(FEATURES):
            trace += normal[first + row, row]
        for row in range(FEATURES):
            for col in range(FEATURES + 1):
                system[row, col] = normal[first + row, col]
            system[row, row] += 1.0 + LEAST_SPREAD * trace
        vectors.solve_small(system, FEATURES, 1)
        for row in range(FEATURES):
            self._weights[link, row] = system[row, FEATURES]

    def _move(self, link: int, left: int) -> None:
        # What the fit expects to be undone by the next update is noise, in the estimate or in the channel.
        noise = min(max(self._weights[link, CHANGES] - self._weights[link, 0], 0.0), 1.0)
        for cell in range(link * self._subbands, (link + 1) * self._subbands):
            level = self._following(cell, left)
            self._now[cell] = level - noise * (level - self._expected[cell])
            self._mean[cell] += max(SLOW, 1.0 / self._count) * (level - self._mean[cell])
            self._expected[cell] = level + self._next_change(
                cell, link, level - self._level[cell], self._mean[cell] - level
            )
            self._level[cell] = level

    def _next_change(self, row: int, link: int, change: float, to_mean: float) -> float:
        """Move this row of the features on by one update, and forecast from it."""
        features, total = self._features, 0.0
        for lag in range(CHANGES - 1, 0, -1):
            features[row, lag] = features[row, lag - 1]
        features[row, 0], features[row, CHANGES] = change, to_mean
        for col in range(FEATURES):
            total += features[row, col] * self._weights[link, col]
        return total

    def _lowest_level(self, cell: int, ahead: float) -> float:
        spare, lowest = len(self._level), INFINITY
        for col in range(FEATURES):
            self._features[spare, col] = self._features[cell, col]
        before, last, level = self._now[cell], self._level[cell], self._expected[cell]
        for step in range(MOST_AHEAD):
            lowest = min(lowest, before + min(ahead - step, 1.0) * (level - before))
            if ahead <= step + 1.0:
                break
            change = self._next_change(spare, cell // self._subbands, level - last, self._mean[cell] - level)
            before, last, level = level, level, level + change
        return lowest
