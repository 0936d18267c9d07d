# cython: infer_types=True
"""What a rule sees of any problem: a block of local variables, and the variables shared with peers.

The Lagrangian is split as L = Σ_v φ_v(v) + Σ_k L_k(u_k, z_k). Node k owns the variables u_k of its
block, and holds copies z_k of the shared variables v that L_k depends on. The owner of v knows φ_v.
"""

import numpy as np

from node_agent.arrays import Ints
from node_agent.numerics.bordered import BORDER, by_structure
from node_agent.numerics.entries import Entries
from node_agent.numerics.library import Large
from node_agent.numerics.matrix import Matrix
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import INFINITY, Flags, Vector, as_mask, flags, marks, vector
from node_agent.problem.constants import COLD_VALUE

ROOT_STEPS, ROOT_PRECISION = 200, 1e-13


class Block:
    """L_k over w = (own variables, copies). `Stepper` calls its methods, in the order in which they stand.

    A *piecewise* block has more constraints than it could give prices to, so each step takes only some.
    Its w then differs from the values that its node keeps, and `enter` and `leave` turn one into the other.
    """

    size: int  # own variables
    copies: int
    is_price: Flags  # over w, like the next two
    floor: Vector  # a step keeps w⁺ ≥ floor × w
    live: Flags  # after `enter`: the variables that the step moves
    epsilon: Vector  # over its own variables: the field has the term −epsilon × w
    groups: Ints | None  # over them too, where many subbands make it pay: see `Matrix`
    stake: float  # a fitted ε x² stays under `BIAS` times this, for the sake of flows elsewhere
    bilinear: bool  # the copies are only in terms b·v·x with a constant b
    piecewise: bool
    breach: float  # after `evaluate`, if it is piecewise: the largest share by which a limit is passed

    def __init__(self, size: int, copies: int) -> None:
        self.size, self.copies, self.groups, self.stake = size, copies, None, INFINITY
        self.is_price, self.live = marks(size + copies), flags(np.ones(size + copies))
        self.floor, self.epsilon = vector(size + copies), vector(size)
        self.bilinear = self.piecewise = False
        self.breach = 0.0

    def matrix(self, others: int, large: Large = by_structure) -> Matrix:
        """For steps on its own variables, followed by so many others."""
        separate = np.append(as_mask(self.is_price)[: self.size], np.zeros(others, dtype=bool))
        groups = None if self.groups is None else np.append(self.groups, np.full(others, BORDER))
        return Matrix(separate, groups, large)

    def set_gains(self, gains: Vector) -> None:
        """Take the linear SNRs at unit power of the links that this node may know: links × subbands, flat."""
        raise NotImplementedError

    def enter(self, w: Vector) -> None:
        """Turn values into their w, under the present gains."""

    def fit_epsilon(self, w: Vector, curvature: Vector, fade: float) -> None:
        """Lower each variable's ε from the scenario's, so far that near w it moves a rate by at most `BIAS`.

        `curvature` has −own′(v) for each copy.
        `fade` then multiplies every ε, a price's by `PRICE_FADE` at least.
        """
        raise NotImplementedError

    def evaluate(self, w: Vector, field: Vector) -> None:
        """The field F over w. A copy's component is this block's pull π on the shared variable."""
        raise NotImplementedError

    def linearise(self, w: Vector, entries: Entries) -> None:
        """Add the entries of −J, at the w that was last evaluated."""
        raise NotImplementedError

    def couple(self, entries: Entries) -> None:
        """As `linearise`, but only the entries in a copy's row or column, and one for each place."""
        raise NotImplementedError

    def measure(self, w: Vector, scales: Scales) -> None:
        """Set the scales of that w."""
        raise NotImplementedError

    def leave(self, w: Vector) -> None:
        """Turn a w, in the terms of the last `enter`, into values."""

    def wanted(self, w: Vector, field: Vector, variable: int) -> float:
        """The best value at the prices in w for a variable that has a floor, where a formula gives that."""
        return w[variable]

    def limit(self, w: Vector, ceilings: Vector) -> None:
        """Set, for each variable that is no price, a value that the optimum near w does not pass.

        `ceilings` comes with the budget of each copy that is a price.
        """
        raise NotImplementedError


class Shared:
    """The owner's side of one shared variable v ≥ 0, whose field is own(v) + Σ π."""

    is_price: bool
    floor: float  # as a block's
    cap: float  # a value that the optimum cannot reach
    active: bool  # else it is the rate of a flow that has left the problem

    def __init__(self, is_price: bool, floor: float, cap: float) -> None:
        self.is_price, self.floor, self.cap, self.active = is_price, floor, cap, True

    def own(self, v: float) -> float:
        raise NotImplementedError

    def curvature(self, v: float) -> float:
        """−own′(v) ≥ 0."""
        raise NotImplementedError

    def scale(self, v: float, curvature: float) -> float:
        """σ > 0: the size of a change of pull that matches a unit change of v."""
        raise NotImplementedError

    def fit_epsilon(self, v: float, fade: float) -> None:
        """As `Block.fit_epsilon`."""

    def fit_scale(self, v: float) -> None:
        """Let σ follow v to where its own formula does not. Call it once in an update."""

    def set_gains(self, gains: Vector) -> None:
        """As `Block.set_gains`, for an own(v) that depends on the channel."""

    def resume(self, v: float) -> float:
        """Where a step starts from v: at 0 while it is inactive, and cold if it is 0 but cannot be."""
        if not self.active:
            return 0.0
        return COLD_VALUE if self.floor != 0.0 and v == 0.0 else v

    def respond(self, offset: float, slope: float, v: float) -> float:
        """The root of own(v) + offset − slope × v within [0, cap], by Newton's method in a bracket."""
        low, high = 0.0, self.cap
        if self.floor == 0.0 and self.own(0.0) + offset <= 0.0:
            return 0.0
        v = min(v, high)
        for _ in range(ROOT_STEPS):
            excess = self.own(v) + offset - slope * v
            if excess > 0.0:
                low = v
            else:
                high = v
            steepness = self.curvature(v) + slope
            following = v + excess / steepness if steepness > 0.0 else -1.0
            if abs(following - v) <= ROOT_PRECISION * v:
                break
            v = following if low < following < high else 0.5 * (low + high)
        return v
