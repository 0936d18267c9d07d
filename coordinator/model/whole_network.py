# cython: infer_types=True
"""All the nodes of a physical layer, as one block."""

from collections.abc import Sequence

import numpy as np

from node_agent.arrays import Ints
from node_agent.numerics import vectors
from node_agent.numerics.bordered import BORDER
from node_agent.numerics.entries import Entries
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import TINY, Index, Vector, as_floats, index, vector
from node_agent.problem.block import Block, Shared
from node_agent.radio.flows import BudgetPrice, Rate

ROUNDING = 1e-7  # of a marginal utility: the least force of a rate, whose own curvature may be far less


class WholeNetwork(Block):
    """A block of all receivers, with the owners' terms added to its copies.

    Those become the variables themselves: the rates, and then the prices. `cells` has the place of each of
    that block's gains among the conditions, which end with a number for each of the `switched` flows.
    """

    _receivers: Block
    _rates: list[Rate]
    _prices: list[BudgetPrice]
    _shared: list[Shared]
    _cells: Index
    _switched: Index
    _gains: Vector
    _curvature: Vector  # of the rates, where ε was fitted

    def __init__(
        self,
        receivers: Block,
        rates: list[Rate],
        prices: list[BudgetPrice],
        cells: Ints,
        switched: Sequence[int],
    ) -> None:
        super().__init__(receivers.size + receivers.copies, 0)
        self._receivers, self._rates, self._prices, self._shared = receivers, rates, prices, [*rates, *prices]
        self._cells, self._switched = index(cells), index(switched)
        self._gains, self._curvature = vector(len(cells)), vector(len(rates))
        self.is_price, self.live, self.piecewise = receivers.is_price, receivers.live, receivers.piecewise
        as_floats(self.floor)[receivers.size :] = [variable.floor for variable in self._shared]
        of_shared = [0.0] * len(rates) + [price.epsilon for price in prices]
        as_floats(self.epsilon)[:] = np.append(receivers.epsilon, of_shared)
        if receivers.groups is not None:
            self.groups = np.append(receivers.groups, np.full(receivers.copies, BORDER))

    def set_gains(self, gains: Vector) -> None:
        for cell in range(len(self._cells)):
            self._gains[cell] = gains[self._cells[cell]]
        self._receivers.set_gains(self._gains)
        for number in range(len(self._switched)):
            rate: Rate = self._rates[self._switched[number]]
            rate.active = gains[len(self._cells) + number] != 0.0
            self.floor[self._receivers.size + self._switched[number]] = rate.floor if rate.active else 0.0

    def enter(self, w: Vector) -> None:
        first = self._receivers.size
        for flow in range(len(self._rates)):
            rate: Rate = self._rates[flow]
            w[first + flow] = rate.resume(w[first + flow])
        self._receivers.enter(w)

    def fit_epsilon(self, w: Vector, curvature: Vector, fade: float) -> None:
        first, flows = self._receivers.size, len(self._rates)
        for flow in range(flows):
            rate: Rate = self._rates[flow]
            self._curvature[flow] = rate.curvature(w[first + flow])
        for number in range(len(self._prices)):
            price: BudgetPrice = self._prices[number]
            price.fit_epsilon(w[first + flows + number], fade)
            self.epsilon[first + flows + number] = price.epsilon
        self._receivers.fit_epsilon(w, self._curvature, fade)
        vectors.copy(self._receivers.epsilon, self.epsilon, first)

    def evaluate(self, w: Vector, field: Vector) -> None:
        self._receivers.evaluate(w, field)
        for i in range(self._receivers.size, self.size):
            variable: Shared = self._shared[i - self._receivers.size]
            field[i] += variable.own(w[i])

    def linearise(self, w: Vector, entries: Entries) -> None:
        self._receivers.linearise(w, entries)
        for i in range(self._receivers.size, self.size):
            variable: Shared = self._shared[i - self._receivers.size]
            entries.add(i, i, variable.curvature(w[i]))

    def measure(self, w: Vector, scales: Scales) -> None:
        first, flows = self._receivers.size, len(self._rates)
        self._receivers.measure(w, scales)
        for flow in range(flows):
            rate: Rate = self._rates[flow]
            least = ROUNDING * abs(rate.own(w[first + flow]))
            scales.force[first + flow] = self._curvature[flow] * scales.size[first + flow] + least
        for number in range(len(self._prices)):
            price: BudgetPrice = self._prices[number]
            scales.force[first + flows + number] = abs(price.budget) + ROUNDING

    def leave(self, w: Vector) -> None:
        self._receivers.leave(w)
        for number in range(len(self._switched)):
            rate: Rate = self._rates[self._switched[number]]
            if not rate.active:
                w[self._receivers.size + self._switched[number]] = 0.0

    def wanted(self, w: Vector, field: Vector, variable: int) -> float:
        rate: Rate = self._rates[variable - self._receivers.size]
        return rate.demand(max(rate.own(w[variable]) - field[variable], TINY))

    def limit(self, w: Vector, ceilings: Vector) -> None:
        for number in range(len(self._prices)):
            price: BudgetPrice = self._prices[number]
            ceilings[self.size - len(self._prices) + number] = price.budget
        self._receivers.limit(w, ceilings)
