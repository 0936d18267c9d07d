# cython: infer_types=True
"""One receiver's capacity constraints, with their prices: Σ_{n,S} λM[n,S] (log(1 + x(S)) − c(S) − K)."""

from node_agent.numerics import vectors
from node_agent.numerics.entries import Entries
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import INFINITY, Flags, Vector, vector
from node_agent.radio.flow_power import region
from node_agent.radio.flow_power.region import Region
from node_agent.radio.flow_power.variables import Variables


class Constraints:
    """Each method does this receiver's part of the `Block` method with its name.

    It numbers its own links and cells from 0. Arguments that are by link count all the block's links.
    """

    links: int
    subbands: int
    first_link: int
    # Where its variables begin in w.
    power: int
    capacity: int
    flow_price: int
    price: int
    gains: Vector  # by cell
    worth: Vector  # by cell, after `evaluate`: what a unit of power earns at the capacity prices

    def __init__(self, at: Variables, receiver: int, subbands: int) -> None:
        self.first_link, self.subbands = at.first_links[receiver], subbands
        self.links = at.first_links[receiver + 1] - self.first_link
        self.power, self.price = at.power.start + self.first_link * subbands, at.first_prices[receiver]
        self.capacity = at.capacity.start + self.first_link * subbands
        self.flow_price = at.flow_price.start + self.first_link
        self.gains, self.worth = vector(self.links * subbands), vector(self.links * subbands)

    def set_gains(self, gains: Vector) -> None:
        for cell in range(len(self.gains)):
            self.gains[cell] = gains[self.first_link * self.subbands + cell]

    def enter(self, w: Vector, live: Flags) -> None:
        pass

    def fit_epsilon(self, by_link: Vector, epsilon: Vector) -> None:
        """`by_link` has the ε that each link would give a capacity price. That of each c is set already."""
        raise NotImplementedError

    def evaluate(self, w: Vector, field: Vector) -> float:
        """Add to the field, and return `Block.breach`."""
        raise NotImplementedError

    def linearise(self, w: Vector, entries: Entries) -> None:
        raise NotImplementedError

    def measure(self, w: Vector, load: Vector, dearest: Vector, scales: Scales) -> None:
        """Set its prices' scales, from each link's load and the size of its λr."""
        raise NotImplementedError

    def leave(self, w: Vector) -> None:
        pass


class Subsets(Constraints):
    """A price for each subband and each non-empty set of links, in the order of `Region.set_snr`."""

    _backoff: float
    _sets: int
    _region: Region
    _slopes: Vector  # of each constraint's logarithm

    def __init__(self, at: Variables, receiver: int, subbands: int, backoff: float) -> None:
        super().__init__(at, receiver, subbands)
        self._backoff, self._region, self._sets = backoff, Region(self.links, True), (1 << self.links) - 1
        self._slopes = vector(subbands * self._sets)

    def fit_epsilon(self, by_link: Vector, epsilon: Vector) -> None:
        for members in range(1, self._sets + 1):
            largest = 0.0
            for link in range(self.links):
                if members >> link & 1:
                    largest = max(largest, by_link[self.first_link + link])
            for subband in range(self.subbands):
                epsilon[self.price + subband * self._sets + members - 1] = largest

    def evaluate(self, w: Vector, field: Vector) -> float:
        sums, subbands = self._region, self.subbands
        vectors.fill(self.worth, 0.0)
        for subband in range(subbands):
            for link in range(self.links):
                cell = link * subbands + subband
                sums.snr[link], sums.carried[link] = (
                    self.gains[cell] * w[self.power + cell],
                    w[self.capacity + cell],
                )
            sums.add_up_sets()
            for members in range(1, self._sets + 1):
                number, snr = subband * self._sets + members - 1, sums.set_snr[members]
                field[self.price + number] += self._backoff + sums.set_carried[members] - region.capacity(snr)
                slope = self._slopes[number] = region.slope(snr)
                price = w[self.price + number]
                for link in range(self.links if price != 0.0 else 0):
                    if members >> link & 1:
                        cell = link * subbands + subband
                        self.worth[cell] += price * self.gains[cell] * slope
                        field[self.capacity + cell] -= price
        for cell in range(len(self.worth)):
            field[self.power + cell] += self.worth[cell]
        return 0.0

    def linearise(self, w: Vector, entries: Entries) -> None:
        subbands = self.subbands
        for number in range(len(self._slopes)):
            subband, members = number // self._sets, number % self._sets + 1
            price, slope = self.price + number, self._slopes[number]
            for link in range(self.links):
                if members >> link & 1:
                    cell = link * subbands + subband
                    by_power = self.gains[cell] * slope
                    entries.add_product(price, self.capacity + cell, -1.0)
                    entries.add_product(price, self.power + cell, by_power)
                    for second in range(self.links if w[price] != 0.0 else 0):
                        if members >> second & 1:
                            other = second * subbands + subband
                            curvature = by_power * w[price] * (self.gains[other] * slope)
                            entries.add(self.power + cell, self.power + other, curvature)

    def measure(self, w: Vector, load: Vector, dearest: Vector, scales: Scales) -> None:
        for members in range(1, self._sets + 1):
            cheapest, total = INFINITY, 0.0
            for link in range(self.links):
                if members >> link & 1:
                    cheapest = min(cheapest, dearest[self.first_link + link])
                    total += load[self.first_link + link]
            for subband in range(self.subbands):
                price = self.price + subband * self._sets + members - 1
                scales.size[price], scales.force[price] = cheapest + w[price], total / self.subbands
