# cython: infer_types=True
"""Shows that a point is the optimum of the problem itself, without ε."""

from coordinator.model.optimum.search import Search
from coordinator.model.optimum.tolerances import CERTIFIED, ZERO
from node_agent.arrays import Ints
from node_agent.numerics import vectors
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import INFINITY, Index, Vector, index, vector

STAKE = 10.0  # times the least −f″(r) r² of a flow: an error that is worth `CERTIFIED` of this moves no rate


class Certificate:
    """Judges the points of a search, and keeps the `best`. Its `error` is the largest of these, all relative:

    - by how much it breaks a constraint,
    - the duality gap, over what the constraints and rates are worth,
    - each variable's own residual, since a small flow has no weight in a sum.
    """

    best: Vector
    error: float
    _search: Search
    _rates: Index
    _field: Vector
    _ceilings: Vector
    _point: Vector
    _scales: Scales

    def __init__(self, search: Search, rates: Ints) -> None:
        size = search.stepper.block.size
        self._search, self._rates, self._scales = search, index(rates), Scales(size)
        self.best, self._field, self._ceilings, self._point = [vector(size) for _ in range(4)]

    def begin(self, y: Vector) -> None:
        """Forget all points. y stands in until one is judged."""
        vectors.copy(y, self.best, len(y))
        self.error = INFINITY

    def judge(self) -> bool:
        """Take the search's present point. Returns whether the best is now certified."""
        search, block = self._search, self._search.stepper.block
        search.drop_epsilon(self._field)
        error = self._measure_error()
        if search.feed(self._field, self._point):
            error = 1.0
        if error < self.error:
            for number in range(len(self._rates)):
                rate = self._rates[number]
                if block.floor[rate] == 0.0 and not self._is_sending(rate):
                    self._point[rate] = 0.0
            block.leave(self._point)
            vectors.copy(self._point, self.best, len(self.best))
            self.error = error
        return self.error <= CERTIFIED

    def _is_sending(self, rate: int) -> bool:
        stepper = self._search.stepper
        return stepper.w[rate] > ZERO * stepper.newton.scales.size[rate]

    def _measure_error(self) -> float:
        """L is concave in x, so no x under the ceilings has a utility above L(w) + Σ max F (x − w)."""
        stepper, field = self._search.stepper, self._field
        block, w, size, force = (
            stepper.block,
            stepper.w,
            stepper.newton.scales.size,
            stepper.newton.scales.force,
        )
        any_sending, worth, least_stake, gap = False, 0.0, INFINITY, 0.0
        for number in range(len(self._rates)):
            any_sending = any_sending or self._is_sending(self._rates[number])
        for number in range(len(self._rates)):
            rate = self._rates[number]
            if self._is_sending(rate) or not any_sending:
                worth += size[rate] * force[rate]
                least_stake = min(least_stake, size[rate] * force[rate])
        block.limit(w, self._ceilings)
        for i in range(len(w)):
            self._scales.size[i], self._scales.force[i] = size[i], force[i]
            if block.is_price[i]:
                gap += abs(field[i]) * w[i]
                worth += force[i] * w[i]
            else:
                gap += field[i] * (max(self._ceilings[i] - w[i], 0.0) if field[i] > 0.0 else -w[i])
                self._scales.force[i] += STAKE * least_stake / size[i]
        # A price's entry of F is its constraint's excess, so the residual holds feasibility too.
        residual = self._scales.residual(w, field)
        return max(residual, gap / worth) if gap / worth >= 0.0 else INFINITY
