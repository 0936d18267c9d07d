# cython: infer_types=True
"""The capacity constraints of a hub: a receiver with too many links to give each subset a price.

On a subband, with x = g·P, the subsets that are tight are nested. They are the prefixes of the order of
decoding (Tse and Hanly, "Multiaccess fading channels, Part I", IEEE Trans. Inf. Theory, 1998). So a hub has
one *chain* of constraints on each subband, and the values keep one number for each cell:

    m[l,n] = Σ_{S∋l} λM[n,S]

A falling m gives the order, and the step from one m to the next is that prefix's price ν. Among equal m the
links go by falling c/x. If any subset of them is broken, one of those prefixes is, so a point that keeps its
chains keeps all 2ⁿ − 1 constraints.

A cell without power would only repeat the constraint before it. It stays out of the step until its power
is nearly worth its price.
"""

import math

import numpy as np

from node_agent.numerics import vectors
from node_agent.numerics.entries import Entries
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import INFINITY, TINY, Flags, Index, Vector, index, marks, places, vector
from node_agent.radio.flow_power import region
from node_agent.radio.flow_power.constraints import Constraints
from node_agent.radio.flow_power.variables import Variables

NEARLY_WORTH = 0.95
TRACE, TOP_UPS = 1e-3, 6  # the share of a link's power that a cell may gain after a step, in so many rounds
SMALL_NATS, LARGEST_NATS = 1e-3, 200.0  # a breach that the next step will mend; a sum whose e^ is finite
# Above this SNR a trace of power buys so much of a subband that ε would spread each link over them all.
# The ε of c falls in proportion then, at most to the share that follows.
STRONG, LEAST_EPSILON_SHARE = 1e4, 1e-3
# Links² × subbands. ε spreads a budget that is to spare over all subbands, which no rate depends on. In a
# larger hub that would fill the step with every cell, so there such a link keeps to the cells that it has.
SPREAD_LIMIT = 20_000
PREFIX_ROUNDING = 1e-4  # the share of a prefix's capacities that is added to the force of its price


class Chain(Constraints):
    """`enter` turns each m into the ν of the prefix that ends with its link, and `leave` turns them back.

    ν has no ε: with one, a constraint that only repeats another would change the result.
    The backoff K is a margin of e^K on the gains, since K nats on each subset would need power on every cell.
    """

    _margin: float
    _power_price: Index  # by link: the place of its λP in w
    _flat: bool  # all subbands have the same gains
    _alike: bool  # and the same values, so that the first stands for all
    _epsilon_share: float
    _sorted: Index  # subband by subband, the cells in the order of decoding
    _order: Index  # the same, with those that are in the chain first
    _length: Index  # by subband, how many those are
    _spent: Vector  # by link, its power
    # The rest is by cell. The first two are of the prefix that ends with it.
    _slope: Vector
    _carried: Vector
    _key: Vector
    _need: Vector
    _best: Flags
    _loaded: Index  # as `_sorted`, for `_top_up`

    def __init__(
        self, at: Variables, receiver: int, subbands: int, backoff: float, power_price: Index
    ) -> None:
        super().__init__(at, receiver, subbands)
        cells = np.arange(self.links * subbands).reshape(self.links, subbands).T.ravel()
        self._margin, self._power_price = math.exp(-backoff), power_price
        self._sorted, self._order, self._loaded = index(cells), index(cells), index(cells)
        self._length, self._spent, self._best = places(subbands), vector(self.links), marks(len(cells))
        self._slope, self._carried, self._key, self._need = [vector(len(cells)) for _ in range(4)]
        self._alike = False

    def set_gains(self, gains: Vector) -> None:
        Constraints.set_gains(self, gains)
        total = 0.0
        for cell in range(len(self.gains)):
            self.gains[cell] *= self._margin
            total += self.gains[cell]
        self._flat = self._is_even(self.gains, 0)
        self._epsilon_share = max(STRONG / max(total / self.subbands, STRONG), LEAST_EPSILON_SHARE)

    def enter(self, w: Vector, live: Flags) -> None:
        even = (
            self._is_even(w, self.power) and self._is_even(w, self.capacity) and self._is_even(w, self.price)
        )
        if even and not self._flat:  # a step from a cold start would have every cell in it
            self._gather(w)
        self._alike = even and self._flat
        self._add_up_power(w)
        for cell in range(len(self.gains)):
            if w[self.power + cell] == 0.0:
                w[self.capacity + cell] = 0.0
            snr = self.gains[cell] * w[self.power + cell]
            self._key[cell] = self._price_of(w, cell)
            self._need[cell] = w[self.capacity + cell] / (snr + TINY) if snr > 0.0 else INFINITY
        for subband in range(self.subbands):
            first = subband * self.links
            vectors.sort_falling(self._sorted, first, first + self.links, self._key, self._need)
            self._find_worth(w, first)
        self._choose_cells(w)
        for subband in range(self.subbands):
            self._lay_chain(w, live, subband)

    def fit_epsilon(self, by_link: Vector, epsilon: Vector) -> None:
        for cell in range(len(self.gains)):
            epsilon[self.capacity + cell] *= self._epsilon_share

    def evaluate(self, w: Vector, field: Vector) -> float:
        """Its terms are Σ ν (log(1 + x(S)) − c(S)), over the prefixes S of each chain."""
        breach = 0.0
        for subband in range(self.subbands):
            first = subband * self.links
            stop, snr, carried = first + self._length[subband], 0.0, 0.0
            for rank in range(first, stop):
                cell = self._order[rank]
                snr += self.gains[cell] * w[self.power + cell]
                carried += w[self.capacity + cell]
                self._slope[cell], self._carried[cell] = region.slope(snr), carried
                excess = field[self.price + cell] = carried - region.capacity(snr)
                breach = max(breach, excess / (carried + TINY))
            price = earned = 0.0
            for rank in range(stop - 1, first - 1, -1):
                cell = self._order[rank]
                price += w[self.price + cell]
                earned += w[self.price + cell] * self._slope[cell]
                self.worth[cell] = self.gains[cell] * earned
                field[self.capacity + cell] -= price
            for rank in range(stop, first + self.links):
                cell = self._order[rank]
                field[self.capacity + cell], self._carried[cell] = 0.0, carried
        for cell in range(len(self.worth)):
            field[self.power + cell] += self.worth[cell]
        return breach

    def linearise(self, w: Vector, entries: Entries) -> None:
        for subband in range(1 if self._alike else self.subbands):
            first, bend = subband * self.links, 0.0
            for last in range(first + self._length[subband] - 1, first - 1, -1):
                end = self._order[last]
                price, slope = self.price + end, self._slope[end]
                bend += w[price] * (slope * slope)
                for rank in range(first, last + 1):
                    cell = self._order[rank]
                    entries.add_product(price, self.capacity + cell, -1.0)
                    entries.add_product(price, self.power + cell, self.gains[cell] * slope)
                    curvature = self.gains[cell] * self.gains[end] * bend
                    entries.add(self.power + cell, self.power + end, curvature)
                    if rank < last:
                        entries.add(self.power + end, self.power + cell, curvature)
        for link in range(self.links if self._alike else 0):  # the other subbands move with the first
            cell, others = link * self.subbands, self.subbands - 1.0
            entries.add(self.flow_price + link, self.capacity + cell, others)
            entries.add(self._power_price[link], self.power + cell, -others)

    def measure(self, w: Vector, load: Vector, dearest: Vector, scales: Scales) -> None:
        """A ν stands for the link that ends its prefix, which is the cheapest."""
        for cell in range(len(self.gains)):
            link, price = self.first_link + cell // self.subbands, self.price + cell
            scales.size[price] = dearest[link] + w[price]
            scales.force[price] = load[link] / self.subbands + PREFIX_ROUNDING * self._carried[cell]

    def leave(self, w: Vector) -> None:
        for subband in range(self.subbands):
            first, total = subband * self.links, 0.0
            for rank in range(first + self.links - 1, first - 1, -1):
                total += w[self.price + self._order[rank]]
                w[self.price + self._order[rank]] = total
        for cell in range(len(self.gains) if self._alike else 0):
            model = cell - cell % self.subbands
            w[self.power + cell], w[self.price + cell] = w[self.power + model], w[self.price + model]
            w[self.capacity + cell] = w[self.capacity + model]
        self._top_up(w)
        for cell in range(len(self.gains)):
            w[self.price + cell] = self._price_of(w, cell)

    def _price_of(self, values: Vector, cell: int) -> float:
        """Its m. A cell that carries nothing has the one at which it would begin to: its link's λr."""
        if values[self.capacity + cell] == 0.0:
            return values[self.flow_price + cell // self.subbands]
        return values[self.price + cell]

    def _is_even(self, values: Vector, first: int) -> bool:
        """Whether each link has the same value on all its subbands, and there are several."""
        for cell in range(len(self.gains)):
            if values[first + cell] != values[first + cell - cell % self.subbands]:
                return False
        return self.subbands > 1

    def _add_up_power(self, w: Vector) -> None:
        vectors.fill(self._spent, 0.0)
        for cell in range(len(self.gains)):
            self._spent[cell // self.subbands] += w[self.power + cell]

    def _gather(self, w: Vector) -> None:
        """Put each link's power on its best subband, and on those where it does best, for its mean gain."""
        subbands = self.subbands
        for link in range(self.links):
            total = 0.0
            for cell in range(link * subbands, (link + 1) * subbands):
                total += self.gains[cell]
            for cell in range(link * subbands, (link + 1) * subbands):
                self._key[cell] = self.gains[cell] / (total / subbands + TINY)
        self._mark_best(self._key)
        for link in range(self.links):
            chosen = 0.0
            for cell in range(link * subbands, (link + 1) * subbands):
                chosen += self._best[cell]
            for cell in range(link * subbands, (link + 1) * subbands):
                factor = subbands / chosen if self._best[cell] else 0.0
                w[self.power + cell] *= factor
                w[self.capacity + cell] *= factor

    def _mark_best(self, merit: Vector) -> None:
        """One cell for each link, and one for each subband."""
        subbands = self.subbands
        for link in range(self.links):
            best = link * subbands
            for cell in range(link * subbands, (link + 1) * subbands):
                self._best[cell] = False
                if merit[cell] > merit[best]:
                    best = cell
            self._best[best] = True
        for subband in range(subbands):
            best = subband
            for link in range(self.links):
                if merit[link * subbands + subband] > merit[best]:
                    best = link * subbands + subband
            self._best[best] = True

    def _find_worth(self, w: Vector, first: int) -> None:
        """Of every cell of a subband, as if all were in its chain."""
        snr = earned = following = 0.0
        for rank in range(first, first + self.links):
            cell = self._sorted[rank]
            snr += self.gains[cell] * w[self.power + cell]
            self._slope[cell] = region.slope(snr)
        for rank in range(first + self.links - 1, first - 1, -1):
            cell = self._sorted[rank]
            earned += (self._key[cell] - following) * self._slope[cell]
            self.worth[cell], following = earned * self.gains[cell], self._key[cell]

    def _choose_cells(self, w: Vector) -> None:
        """Leave in `_best` those that are to be in a chain: all with power, and the best of the others."""
        merit, large = self._need, self.subbands * self.links * self.links > SPREAD_LIMIT
        for cell in range(len(merit)):
            link = cell // self.subbands
            cost = w[self._power_price[link]]
            if large and not cost > 0.0 and self._spent[link] != 0.0:
                self.worth[cell] = 0.0
            merit[cell] = 0.0 if w[self.power + cell] > 0.0 else self.worth[cell] / (cost + TINY)
        self._mark_best(merit)
        for cell in range(len(merit)):
            wanted = merit[cell] > NEARLY_WORTH or self._spent[cell // self.subbands] == 0.0
            self._best[cell] = w[self.power + cell] > 0.0 or (self._best[cell] and wanted)

    def _lay_chain(self, w: Vector, live: Flags, subband: int) -> None:
        first, length, following = subband * self.links, 0, 0.0
        for rank in range(first, first + self.links):
            length += self._best[self._sorted[rank]]
        self._length[subband] = length
        inside, outside = first + length, first + self.links
        for rank in range(first + self.links - 1, first - 1, -1):
            cell = self._sorted[rank]
            if self._best[cell]:
                inside -= 1
                self._order[inside] = cell
                w[self.price + cell], following = self._key[cell] - following, self._key[cell]
            else:
                outside -= 1
                self._order[outside], w[self.price + cell] = cell, 0.0
            moves: bool = self._best[cell] and not (self._alike and subband > 0)
            live[self.power + cell] = live[self.capacity + cell] = live[self.price + cell] = moves

    def _top_up(self, values: Vector) -> None:
        """Add a trace of power wherever that mends a broken subset.

        On a strong link a trace buys much capacity, where the logarithm bends too sharply for a step.
        """
        most = self._key
        self._add_up_power(values)
        for cell in range(len(most)):
            trace = (
                TRACE * self._spent[cell // self.subbands]
                if values[self.capacity + cell] > SMALL_NATS
                else 0.0
            )
            most[cell] = values[self.power + cell] + trace
        for _ in range(TOP_UPS):
            broken = False
            for cell in range(len(most)):
                snr = self.gains[cell] * values[self.power + cell]
                self._need[cell] = values[self.capacity + cell] / (snr + TINY)
            for subband in range(self.subbands):
                first = subband * self.links
                vectors.sort_falling(self._loaded, first, first + self.links, self._need, self._need)
                broken = self._find_shortfalls(values, first) or broken
            if not broken:
                return
            for cell in range(len(most)):
                more = self._need[cell] / (self.gains[cell] + TINY)
                values[self.power + cell] = min(values[self.power + cell] + more, most[cell])

    def _find_shortfalls(self, values: Vector, first: int) -> bool:
        """Leave in `_need` the SNR that a subband's cells lack. Returns whether a prefix lacks much."""
        snr = carried = short = 0.0
        broken = False
        for rank in range(first, first + self.links):
            cell = self._loaded[rank]
            if values[self.capacity + cell] > 0.0:
                snr += self.gains[cell] * values[self.power + cell]
                carried += values[self.capacity + cell]
                needed = region.snr_for(min(carried, LARGEST_NATS))
                self._need[cell] = max(needed - snr - short, 0.0)
                short = max(short, needed - snr)
                broken = broken or short > SMALL_NATS * (1.0 + needed)
        return broken
