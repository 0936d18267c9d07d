# cython: infer_types=True
"""The shared variables of every physical layer: flows' rates, and the prices of budgets such as power."""

import math

from node_agent.numerics.views import INFINITY, TINY
from node_agent.problem.block import Shared
from node_agent.problem.constants import BIAS, FLOOR, PRICE_FADE, SMALL_VALUE

LARGEST_EXPONENT = 700.0  # whose e^ is finite
LEAST_PRICE = 0.01  # a price below it is scaled as if it were this, unless it stays there
PATIENCE, FALL = 10, 0.5  # the updates after which a level falls, and the factor of each fall
LEAP, RISE = 1.2, 10.0  # the growth in one update that lifts a level, and by how much


class Level:
    """The scale of a variable: `usual`, unless the variable has long stayed below that, but above 0."""

    value: float
    _usual: float
    _last: float
    _below: int  # updates

    def __init__(self, usual: float) -> None:
        self.value = self._usual = usual
        self._below, self._last = 0, INFINITY

    def follow(self, v: float) -> None:
        if v > 0.0:
            self._below = self._below + 1 if v < self._usual else 0
            if v > max(self.value, LEAP * self._last):  # it is on its way up, which σ would only slow
                self.value = min(RISE * v, self._usual)
            elif v > self.value or self._below > PATIENCE:
                self.value = min(max(v, FALL * self.value), self._usual)
            self._last = v


class Rate(Shared):
    """own(r) = w f′(r), with f′(r) = (r + shift)^−α. That covers log(1 + r), log r and the α-fair utilities.

    A flow that is not active gains by sending less, down to 0.
    """

    weight: float
    shift: float
    alpha: float
    _level: Level

    def __init__(self, weight: float, shift: float, alpha: float, cap: float) -> None:
        super().__init__(False, 0.0 if shift else FLOOR, cap)
        self.weight, self.shift, self.alpha, self._level = weight, shift, alpha, Level(SMALL_VALUE)

    def own(self, v: float) -> float:
        if not self.active:
            return -self.weight * (1.0 + v)
        return self.weight * (
            1.0 / (v + self.shift) if self.alpha == 1.0 else (v + self.shift) ** -self.alpha
        )

    def curvature(self, v: float) -> float:
        return self.alpha * self.own(v) / (v + self.shift) if self.active else self.weight

    def demand(self, price: float) -> float:
        """The r at which own(r) is this price."""
        return math.exp(min(math.log(self.weight / price) / self.alpha, LARGEST_EXPONENT)) - self.shift

    def scale(self, v: float, curvature: float) -> float:
        return 0.5 * curvature * (SMALL_VALUE / self._level.value)

    def fit_scale(self, v: float) -> None:
        """Near 0, log(1 + r) is straight: its curvature does not say how far its price may have to move."""
        if self.shift != 0.0:
            self._level.follow(v)

    def respond(self, offset: float, slope: float, v: float) -> float:
        if not self.active:
            return 0.0
        if self.alpha != 1.0:
            return Shared.respond(self, offset, slope, v)
        # With t = r + shift: slope·t² − b·t − w = 0. Each branch avoids the other's cancellation.
        b = offset + slope * self.shift
        root = math.sqrt(b * b + 4.0 * slope * self.weight)
        if b < 0.0:
            t = 2.0 * self.weight / (root - b)
        elif slope != 0.0:
            t = (b + root) / (2.0 * slope)
        else:
            return self.cap
        return min(max(t - self.shift, 0.0), self.cap)


class BudgetPrice(Shared):
    """own(λ) = −budget − ε λ. Its holders' pulls are what they spend."""

    budget: float  # less the backoff
    epsilon: float
    _ceiling: float
    _least: Level

    def __init__(self, budget: float, epsilon: float) -> None:
        super().__init__(True, 0.0, INFINITY)
        self.budget, self.epsilon, self._ceiling, self._least = budget, epsilon, epsilon, Level(LEAST_PRICE)

    def fit_epsilon(self, v: float, fade: float) -> None:
        """ε λ is by how much the budget is passed. One that a backoff made negative must give way."""
        overdraft = BIAS * abs(self.budget) + (abs(self.budget) - self.budget) + TINY
        self.epsilon = min(self._ceiling, overdraft / (v + TINY)) * max(fade, PRICE_FADE)

    def fit_scale(self, v: float) -> None:
        self._least.follow(v)

    def own(self, v: float) -> float:
        return -self.budget - self.epsilon * v

    def curvature(self, v: float) -> float:
        return self.epsilon

    def scale(self, v: float, curvature: float) -> float:
        return 1.0 / max(v, self._least.value)

    def respond(self, offset: float, slope: float, v: float) -> float:
        return max((offset - self.budget) / (slope + self.epsilon), 0.0)
