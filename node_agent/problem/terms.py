"""A user's own problem, as one node sees it: concave terms over some variables and gains."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from node_agent import plugins
from node_agent.arrays import Floats
from node_agent.numerics.entries import Entries
from node_agent.numerics.library import add_at
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import TINY, Vector, as_floats, as_mask
from node_agent.problem.block import Block, Shared
from node_agent.problem.constants import BIAS, FLOOR, PRICE_FADE
from node_agent.problem.specs import TermSpec

LEAST_SHORTFALL = 1e-14  # of a constraint whose variables are all 0
REACH = 10.0  # most caps are the default, which says little. No ceiling passes the largest value times this


class Term(ABC):
    """A concave, twice differentiable function: a utility, or the g of a constraint g ≥ 0.

    `x` holds the variables, and `gains` the linear SNRs (links × subbands), that were named when the
    term was added. Attributes must be numbers, text or lists of them: they are sent to the term's node.
    """

    def __init_subclass__(cls) -> None:
        plugins.register("term", cls.__qualname__, cls)

    @abstractmethod
    def value(self, x: Floats, gains: Floats) -> float: ...

    @abstractmethod
    def gradient(self, x: Floats, gains: Floats) -> ArrayLike: ...

    @abstractmethod
    def hessian(self, x: Floats, gains: Floats) -> ArrayLike: ...


class PlacedTerm:
    """A term bound to its places in a vector of variables and in a table of gains."""

    def __init__(self, spec: TermSpec, subbands: int) -> None:
        self.term: Term = object.__new__(plugins.find_same("term", spec["term"], spec["module"]))
        vars(self.term).update(spec["attributes"])
        self.variables = np.asarray(spec["variables"], dtype=np.intp)
        self._links, self._subbands = np.asarray(spec["links"], dtype=np.intp), subbands
        self.gains = np.ones((len(self._links), subbands))

    def set_gains(self, gains: Floats) -> None:
        self.gains = gains.reshape(-1, self._subbands)[self._links]

    def value(self, w: Floats) -> float:
        return float(np.asarray(self.term.value(w[self.variables], self.gains)).item())

    def derivatives(self, w: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the Hessian row by row."""
        x = w[self.variables]
        gradient = np.asarray(self.term.gradient(x, self.gains), dtype=float)
        return gradient.ravel(), np.asarray(self.term.hessian(x, self.gains), dtype=float).ravel()


class TermBlock(Block):
    """w = (own primal variables, one price for each constraint, copies).

    ridge: the ε of each own primal variable. positive: for each primal variable, own ones and then
    copies, whether it must stay above 0. caps: those of its own primal variables, for `limit`.

    It is this node's part of the paper's (2), L = Σ f(x; h) + λᵀ g(x; h), with g − K in place of g.
    """

    def __init__(
        self,
        subbands: int,
        ridge: Sequence[float],
        positive: Sequence[bool],
        utilities: Sequence[TermSpec],
        constraints: Sequence[TermSpec],
        epsilon: float,
        backoff: float,
        caps: Sequence[float] = (),
    ) -> None:
        super().__init__(len(ridge) + len(constraints), len(positive) - len(ridge))
        self.utilities = [PlacedTerm(spec, subbands) for spec in utilities]
        self.constraints = [PlacedTerm(spec, subbands) for spec in constraints]
        self._first_price, self._backoff, self._caps = len(ridge), backoff, caps
        is_price = as_mask(self.is_price)
        is_price[len(ridge) : self.size] = True
        as_floats(self.floor)[~is_price] = FLOOR * np.asarray(positive, dtype=float)
        self._ceiling = np.concatenate([ridge, np.full(len(constraints), epsilon)])
        self._epsilon = as_floats(self.epsilon)
        self._epsilon[:] = self._ceiling

        rows, cols = [np.arange(self.size)], [np.arange(self.size)]
        for term in (*self.utilities, *self.constraints):
            rows.append(np.repeat(term.variables, len(term.variables)))
            cols.append(np.tile(term.variables, len(term.variables)))
        for number, term in enumerate(self.constraints, len(ridge)):
            price = np.full(len(term.variables), number)
            rows += [term.variables, price]
            cols += [price, term.variables]
        self._rows, self._cols = np.concatenate(rows), np.concatenate(cols)
        self._pushed = np.concatenate([rows[0], *(t.variables for t in (*self.utilities, *self.constraints))])
        total = self.size + self.copies
        self._crossing = np.flatnonzero((self._rows >= self.size) | (self._cols >= self.size))
        cells = (self._rows * total + self._cols)[self._crossing].tolist()
        distinct = np.array(sorted(set(cells)), dtype=np.intp)  # np.unique would import numpy.ma: 1.6 MB
        self._crossing_at, self._crossing_places = (
            np.searchsorted(distinct, cells),
            np.divmod(distinct, total or 1),
        )

    def set_gains(self, gains: Vector) -> None:
        for term in (*self.utilities, *self.constraints):
            term.set_gains(as_floats(gains))

    def fit_epsilon(self, w: Vector, curvature: Vector, fade: float) -> None:
        """An active constraint is short by ε λ. The variables keep the scenario's ε."""
        x, backoff, self._curvature = as_floats(w), self._backoff, np.array(curvature)
        self._epsilon[:] = fade * self._ceiling
        for number, term in enumerate(self.constraints, self._first_price):
            terms = float(np.abs(term.derivatives(x)[0]) @ x[term.variables])
            margin = backoff * min(backoff / (terms + TINY), 1.0)  # gives way if it cannot be kept
            shortfall = BIAS * terms + margin * (fade == 1.0) + LEAST_SHORTFALL
            fitted = min(self._ceiling[number], shortfall / (x[number] + TINY))
            self._epsilon[number] = max(fade, PRICE_FADE) * fitted

    def evaluate(self, w: Vector, field: Vector) -> None:
        x = as_floats(w)
        pushes, curvatures, couplings = [-self._epsilon * x[: self.size]], [self._epsilon], []
        for term in self.utilities:
            gradient, hessian = term.derivatives(x)
            pushes.append(gradient)
            curvatures.append(-hessian)
        for number, term in enumerate(self.constraints, self._first_price):
            gradient, hessian = term.derivatives(x)
            pushes[0][number] += self._backoff - term.value(x)
            pushes.append(x[number] * gradient)
            curvatures.append(-x[number] * hessian)
            couplings += [-gradient, gradient]
        as_floats(field)[:] = self._field = add_at(self._pushed, np.concatenate(pushes), len(x))
        self._entries = np.concatenate(curvatures + couplings)

    def linearise(self, w: Vector, entries: Entries) -> None:
        entries.extend(self._rows, self._cols, self._entries)

    def couple(self, entries: Entries) -> None:
        rows, cols = self._crossing_places
        entries.extend(rows, cols, add_at(self._crossing_at, self._entries[self._crossing], len(rows)))

    def measure(self, w: Vector, scales: Scales) -> None:
        """A force is the sum of its terms' sizes. A size is where a variable would match another's force."""
        x, rows, cols, entries = as_floats(w), self._rows, self._cols, np.abs(self._entries)
        force = add_at(rows, entries * x[cols], len(x)) + np.abs(self._field)
        force[self.size :] += self._curvature * x[self.size :]
        force[force == 0.0] = self._ceiling.max(initial=LEAST_SHORTFALL)
        size, felt = np.full(len(x), np.inf), (entries != 0.0) & (rows != cols)
        np.minimum.at(size, cols[felt], force[rows[felt]] / entries[felt])
        size = np.where(as_floats(self.floor) > 0.0, x + TINY, np.where(size < np.inf, size, 1.0 + x))
        as_floats(scales.size)[:], as_floats(scales.force)[:] = size, force

    def limit(self, w: Vector, ceilings: Vector) -> None:
        primal = slice(self._first_price)
        as_floats(ceilings)[primal] = np.minimum(self._caps, REACH * as_floats(w)[primal].max())


class SharedVariable(Shared):
    """A primal variable that other nodes' terms use. own(v) comes from the utilities of v alone."""

    def __init__(
        self, subbands: int, utilities: Sequence[TermSpec], ridge: float, positive: bool, cap: float
    ) -> None:
        super().__init__(False, FLOOR * positive, cap)
        self.utilities = [PlacedTerm(spec, subbands) for spec in utilities]
        self._ridge = ridge
        self._known_at: float | None = None  # the same v is asked for several times in a row

    def set_gains(self, gains: Vector) -> None:
        self._known_at = None
        for term in self.utilities:
            term.set_gains(as_floats(gains))

    def own(self, v: float) -> float:
        return self._derivatives(v)[0]

    def curvature(self, v: float) -> float:
        return self._derivatives(v)[1]

    def _derivatives(self, v: float) -> tuple[float, float]:
        if v != self._known_at:
            field, curvature = -self._ridge * v, self._ridge
            for term in self.utilities:
                gradient, hessian = term.derivatives(np.array([v]))
                field += gradient.item()
                curvature -= hessian.item()
            self._known_at, self._known = v, (field, curvature)
        return self._known

    def scale(self, v: float, curvature: float) -> float:
        # Without a curved utility of its own, it is scaled as if that were log(1 + v).
        return 0.5 * (curvature if curvature > self._ridge else (1.0 + v) ** -2)
