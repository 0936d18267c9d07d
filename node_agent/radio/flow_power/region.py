# cython: infer_types=True
"""A receiver's capacity region on one subband: with x = g·P,

    Σ_{l∈S} c[l] ≤ log(1 + Σ_{l∈S} x[l])    for every set S of its links.

The logarithm is the least of its tangents, so the worst set holds the links whose c/x is above some slope.
Sorting therefore does the work of all 2ⁿ − 1 sets.
"""

import math

import numpy as np

from node_agent.numerics import vectors
from node_agent.numerics.views import INFINITY, TINY, Index, Vector, index, vector

STEADY = 0.1  # of a capacity: its weight in a cut, beside its rise


def capacity(snr: float) -> float:
    """In nats."""
    return math.log1p(snr)


def slope(snr: float) -> float:
    """The derivative of `capacity`. The second derivative is minus its square."""
    return 1.0 / (1.0 + snr)


def snr_for(nats: float) -> float:
    """The inverse of `capacity`."""
    return math.expm1(nats)


class Region:
    """For one receiver. The caller fills `snr` and `carried`, which are x and c by link."""

    links: int
    snr: Vector
    carried: Vector
    # After `add_up_sets`, x(S) and c(S). S holds link l if bit l of its number is set.
    set_snr: Vector
    set_carried: Vector
    _order: Index
    _need: Vector
    _cut: Vector

    def __init__(self, links: int, with_sets: bool) -> None:
        self.links, self._order = links, index(np.arange(links))
        self.snr, self.carried, self._need, self._cut = [vector(links) for _ in range(4)]
        self.set_snr, self.set_carried = [vector(2**links if with_sets else 0) for _ in range(2)]

    def add_up_sets(self) -> None:
        for link in range(self.links):
            bit = 1 << link
            for rest in range(bit):
                self.set_snr[bit + rest] = self.set_snr[rest] + self.snr[link]
                self.set_carried[bit + rest] = self.set_carried[rest] + self.carried[link]

    def least_room(self) -> float:
        """min_S log(1 + x(S)) − c(S), wherever that is negative."""
        self._sort()
        snr, carried, least = 0.0, 0.0, INFINITY
        for rank in range(self.links):
            snr += self.snr[self._order[rank]]
            carried += self.carried[self._order[rank]]
            least = min(least, capacity(snr) - carried)
        return least

    def fit(self) -> None:
        """Scale each c by the least log(1 + x(S)) / c(S) over the sets that hold its link, if below 1.

        Such a set is a prefix of the order, with the link added if it comes later.
        """
        if self.least_room() >= 0.0:
            return
        order, used = self._order, self.links
        while used and not self.carried[order[used - 1]] > 0.0:
            used -= 1
        for own in range(used):
            snr, carried = self.snr[order[own]], self.carried[order[own]]
            ratio = min(1.0, capacity(snr) / carried)
            for rank in range(used):
                if rank != own:
                    snr += self.snr[order[rank]]
                    carried += self.carried[order[rank]]
                    ratio = min(ratio, capacity(snr) / carried)
            self._cut[own] = ratio
        for own in range(used):
            self.carried[order[own]] *= self._cut[own]

    def fit_beside(self, old: "Region") -> None:
        """Cut each c, so that all still fit if any one link keeps its `old` values.

        What the old ones lack by themselves is left. The links that rise share the cut, so with three links
        or more a smaller set can stay broken.
        """
        lacked = max(-old.least_room(), 0.0)
        vectors.fill(self._cut, 0.0)
        for behind in range(self.links):
            snr, carried = self.snr[behind], self.carried[behind]
            self.snr[behind], self.carried[behind] = old.snr[behind], old.carried[behind]
            lack = max(-self.least_room(), 0.0) - lacked
            self.snr[behind], self.carried[behind] = snr, carried
            total = 0.0
            for link in range(self.links):
                total += self._weight(link, old) if link != behind else 0.0
            for link in range(self.links):
                if link != behind:
                    self._cut[link] = max(self._cut[link], self._weight(link, old) * (lack / (total + TINY)))
        for link in range(self.links):
            self.carried[link] = max(self.carried[link] - self._cut[link], 0.0)

    def _weight(self, link: int, old: "Region") -> float:
        return max(self.carried[link] - old.carried[link], 0.0) + STEADY * self.carried[link]

    def _sort(self) -> None:
        for link in range(self.links):
            snr, carried = self.snr[link], self.carried[link]
            self._need[link] = 0.0 if not carried > 0.0 else carried / snr if snr > 0.0 else INFINITY
        vectors.sort_falling(self._order, 0, self.links, self._need, self._need)
