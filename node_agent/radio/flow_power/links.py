# cython: infer_types=True
"""A block's links: where their variables are, and the ε and scales that their loads and prices give."""

import math
from collections.abc import Sequence

import numpy as np

from node_agent.numerics.scales import Scales
from node_agent.numerics.views import INFINITY, TINY, Index, Vector, index, vector
from node_agent.problem.constants import BIAS, PRICE_FADE
from node_agent.radio.flow_power.variables import Variables

SMALL_FLOW = 0.01  # of its link's load: the bias of a smaller flow is judged against this
# Of what a link could carry: the scale of one that carries nothing, and what ε may then let through.
LEAST_LOAD, LEAST_LEAK = 1e-3, 1e-8
PRICE_REACH = 1e5  # a link that has room has next to no price, whose scale may be this many times larger


class Links:
    """See `RadioBlock` for the arguments."""

    count: int
    subbands: int
    # Where the variables begin in w. The powers come first, and the copies last.
    capacity: int
    flow_price: int
    copies: int
    power_price: Index  # by link, the place of its λP
    rate: Index  # link by link, the places of the rates that cross it
    first_rate: Index  # where each link begins in that
    # By link. `fit_epsilon` sets the first, and `measure` the others.
    price_epsilon: Vector  # what it asks of a capacity price
    load: Vector
    dearest: Vector  # the size of its λr
    _first_links: Index
    _ceiling: float
    _backoff: float
    _inverse_gains: Vector
    _steepest: Vector
    _shortfall: Vector  # by how much ε may let its constraint be broken
    _asked: Vector  # the load that its flows ask for
    _sensitivity: Vector  # the price that would move one of its flows by its own size

    def __init__(
        self,
        at: Variables,
        subbands: int,
        price_copies: Sequence[int],
        rate_copies: Sequence[Sequence[int]],
        epsilon: float,
        backoff: float,
    ) -> None:
        self.count, self.subbands, self._ceiling, self._backoff = (
            len(price_copies),
            subbands,
            epsilon,
            backoff,
        )
        self.capacity, self.flow_price, self.copies = at.capacity.start, at.flow_price.start, at.size
        self.power_price, self._first_links = index(np.add(price_copies, at.size)), index(at.first_links)
        self.rate = index([at.size + copy for flows in rate_copies for copy in flows])
        self.first_rate = index(np.cumsum([0, *map(len, rate_copies)]))
        self._inverse_gains = vector(self.count * subbands)
        self.price_epsilon, self.load, self.dearest = [vector(self.count) for _ in range(3)]
        self._steepest, self._shortfall, self._asked, self._sensitivity = [
            vector(self.count) for _ in range(4)
        ]

    def set_gains(self, gains: Vector) -> None:
        for link in range(self.count):
            least = INFINITY
            for cell in range(link * self.subbands, (link + 1) * self.subbands):
                self._inverse_gains[cell] = 1.0 / (gains[cell] + TINY)
                least = min(least, self._inverse_gains[cell])
            self._steepest[link] = max(least, 1.0) * max(least, 1.0)

    def fit_epsilon(self, w: Vector, curvature: Vector, stake: float, fade: float, epsilon: Vector) -> None:
        """An active constraint is short by ε λ, and a link that has room still charges ε c and ε P."""
        for receiver in range(len(self._first_links) - 1):
            first, stop, weakest = self._first_links[receiver], self._first_links[receiver + 1], INFINITY
            for link in range(first, stop):
                self._weigh_flows(w, curvature, link)
                # A link that is decoded first gets what the others leave, so they must be as exact as it is.
                if self.first_rate[link] < self.first_rate[link + 1]:
                    weakest = min(weakest, self._shortfall[link])
            for link in range(first, stop):
                load, shortfall = self._asked[link], self._shortfall[link]
                of_capacity = BIAS * min(self._sensitivity[link], stake / load) / load
                fill = min(load / self.subbands, 1.0)
                for cell in range(link * self.subbands, (link + 1) * self.subbands):
                    epsilon[cell] = min(of_capacity * (fill * fill), self._ceiling) * fade
                    epsilon[self.capacity + cell] = min(of_capacity, self._ceiling) * fade
                # A margin that the link cannot keep must give way, or its price would have no end.
                margin = self._backoff * min(self._backoff / load, 1.0) if fade == 1.0 else 0.0
                price, faded = w[self.flow_price + link] + TINY, max(fade, PRICE_FADE)
                of_flow_price = (shortfall + self.subbands * margin) / price
                epsilon[self.flow_price + link] = min(of_flow_price, self._ceiling) * faded
                of_price = (min(weakest, shortfall) / self.subbands + margin) / price
                self.price_epsilon[link] = min(of_price, self._ceiling) * faded

    def measure(self, w: Vector, epsilon: Vector, scales: Scales) -> None:
        """All scales but those of the capacity prices. A power's force still lacks what it earns."""
        size, force = scales.size, scales.force
        for copy in range(self.copies, len(w)):
            size[copy], force[copy] = INFINITY, 0.0
        for link in range(self.count):
            first, carried, power_price = link * self.subbands, 0.0, self.power_price[link]
            for cell in range(first, first + self.subbands):
                carried += w[self.capacity + cell]
            load = self.load[link] = max(self._asked[link], carried)
            price = w[self.flow_price + link] + epsilon[self.capacity + first] * load
            dearest = self.dearest[link] = price + min(self._sensitivity[link], PRICE_REACH * price)
            size[self.flow_price + link], force[self.flow_price + link] = dearest, load
            best = 0.0
            for cell in range(first, first + self.subbands):
                power = w[cell] + min(load * self._inverse_gains[cell], 1.0)
                size[cell], force[cell] = power, w[power_price] + epsilon[cell] * power
                size[self.capacity + cell], force[self.capacity + cell] = load, price
                best = max(best, dearest / (self._inverse_gains[cell] + power))
                force[power_price] += power
            size[power_price] = min(size[power_price], best)
            for crossing in range(self.first_rate[link], self.first_rate[link + 1]):
                rate = self.rate[crossing]
                size[rate] = min(size[rate], SMALL_FLOW * load)
                force[rate] += dearest
        for copy in range(self.copies, len(w)):
            size[copy] += w[copy]

    def _weigh_flows(self, w: Vector, curvature: Vector, link: int) -> None:
        """A link without flows is taken to have one at rest, whose curvature is 1."""
        first, stop = self.first_rate[link], self.first_rate[link + 1]
        steepest, carried, smallest = self._steepest[link], 0.0, INFINITY if first < stop else 0.0
        for crossing in range(first, stop):
            rate = self.rate[crossing]
            steepest, smallest = max(steepest, curvature[rate - self.copies]), min(smallest, w[rate])
            carried += w[rate]
        reach = 1.0 / math.sqrt(steepest)
        self._shortfall[link] = BIAS * (smallest + SMALL_FLOW * carried + LEAST_LEAK * reach)
        load = self._asked[link] = carried + LEAST_LOAD * reach
        sensitivity = INFINITY if first < stop else SMALL_FLOW * load
        for crossing in range(first, stop):
            rate = self.rate[crossing]
            sensitivity = min(sensitivity, curvature[rate - self.copies] * (w[rate] + SMALL_FLOW * load))
        self._sensitivity[link] = sensitivity
