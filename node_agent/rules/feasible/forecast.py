"""A receiver's forecast of its gains, from nothing but their past."""

import math

import numpy as np

from node_agent.arrays import Floats
from node_agent.problem.linear import inverse
from node_agent.problem.scales import TINY

CHANGES = 6  # the last ones, from which the next is forecast
FORGETTING = 0.002  # of the fit, in each update
QUICK, SLOW = 0.15, 0.01  # the weight of the newest value in a running mean
QUICK_SHARE = 0.7  # of a spread's square. The rest remembers what has not happened lately
OTHERS = 0.1  # of the mean square error of all the receiver's gains: the least for any one
MOST_AHEAD = 8  # updates; beyond them a forecast is no better than its last step
LEAST_SPREAD = 1e-9  # of a level, so that rounding is not taken for a pattern


class Spread:
    """The root mean square of recent errors, which come in bursts."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.quick, self.slow = np.zeros((2, *shape))
        self._count = 0

    def add(self, error: Floats) -> Floats:
        self._count += 1
        square = error * error
        self.quick += max(QUICK, 1.0 / self._count) * (square - self.quick)
        self.slow += max(SLOW, 1.0 / self._count) * (square - self.slow)
        return np.sqrt(QUICK_SHARE * self.quick + (1.0 - QUICK_SHARE) * self.slow)


class Forecast:
    """Of the *levels*, the square roots of the gains, as links × subbands.

    A level's next change is a linear function of its last changes and its distance from its mean. Each link
    has its own, fitted to all its subbands by weighted least squares.
    """

    def __init__(self, gains: Floats) -> None:
        links, subbands = gains.shape
        self._level = self._expected = self._now = np.sqrt(gains)
        self._mean, self._count = self._level.copy(), 1
        self._features = np.zeros((links, subbands, CHANGES + 1))
        self._normal, self._ridge = np.zeros((links, CHANGES + 1, CHANGES + 2)), np.eye(CHANGES + 1)
        self._weights = np.zeros((links, CHANGES + 1, 1))
        self._errors, self._spread = Spread(gains.shape), np.zeros(gains.shape)

    def observe(self, gains: Floats, updates: int) -> None:
        """The gains so many updates after the last. Those between are taken to lie on the straight way."""
        level, updates = np.sqrt(gains), min(updates, MOST_AHEAD)
        if np.count_nonzero(level * self._level) < level.size:
            # A link that is down has not faded, and one that was down from the start has not jumped.
            up = level.any(axis=1, keepdims=True)
            new = up & ~self._level.any(axis=1, keepdims=True)
            for known in (self._level, self._expected, self._mean):
                np.copyto(known, level, where=new)
            level = np.where(up, level, self._level)
        for left in range(updates, 0, -1):
            self._step(self._level + (level - self._level) / left)

    def _step(self, level: Floats) -> None:
        features, error, change = self._features, level - self._expected, level - self._level
        self._spread = self._errors.add(error)
        weighed = features / (self._spread + LEAST_SPREAD * level + TINY)[..., None] ** 2
        self._normal *= 1.0 - FORGETTING
        self._normal += weighed.swapaxes(1, 2) @ np.concatenate((features, change[..., None]), -1)
        normal, moments = self._normal[..., :-1], self._normal[..., -1:]
        ridge = 1.0 + LEAST_SPREAD * normal.trace(axis1=1, axis2=2)
        self._weights = inverse(normal + ridge[:, None, None] * self._ridge) @ moments
        self._count += 1
        self._mean += max(SLOW, 1.0 / self._count) * (level - self._mean)
        self._features = _moved_on(features, change, self._mean - level)
        self._level, self._expected = level, level + (self._features @ self._weights)[..., 0]
        # What the fit expects to be undone by the next update is noise, in the estimate or in the channel.
        noise = np.minimum(np.maximum(self._weights[:, -1] - self._weights[:, 0], 0.0), 1.0)
        self._now = level - noise * error

    def lowest(self, ahead: float, spreads: float) -> Floats:
        """The least gains to expect within so many updates, less so many spreads of the forecast's error."""
        features, before, level = self._features, self._now, self._expected
        last, lowest = self._level, np.full(before.shape, np.inf)
        for step in range(1, max(1, min(math.ceil(ahead), MOST_AHEAD)) + 1):
            if step > 1:
                features = _moved_on(features, level - last, self._mean - level)
                before = last = level
                level = level + (features @ self._weights)[..., 0]
            lowest = np.minimum(lowest, before + min(ahead - step + 1.0, 1.0) * (level - before))
        # A subband that has been still for long may yet jump as the others have.
        scale = self._mean + TINY
        others = math.sqrt(OTHERS * (self._errors.slow / scale**2).sum() / scale.size) * scale
        spread = np.maximum(self._spread, others) * max(ahead, 1.0)
        gains: Floats = np.maximum(lowest - spreads * spread, 0.0) ** 2
        return gains


def _moved_on(features: Floats, change: Floats, to_mean: Floats) -> Floats:
    return np.concatenate((change[..., None], features[..., : CHANGES - 1], to_mean[..., None]), -1)
