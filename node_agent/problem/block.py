"""What a rule sees of any problem: a block of local variables, and the variables shared with peers.

The Lagrangian is split as L = Σ_v φ_v(v) + Σ_k L_k(u_k, z_k). Node k owns the variables u_k of its
block, and holds copies z_k of the shared variables v that L_k depends on. The owner of v knows φ_v.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from node_agent.arrays import Floats, Ints, Mask
from node_agent.problem.bordered import Assemble, BorderedAssembler, GroupedAssembler, Pattern
from node_agent.problem.linear import Assembler
from node_agent.problem.scales import Scales

# A variable whose utility is unbounded at 0 falls to no less than this share of itself in one step.
FLOOR = 0.25


class Block(ABC):
    """L_k over w = (own variables, copies)."""

    size: int  # own variables
    copies: int
    is_price: Mask  # over w
    floor: Floats  # over w: a step keeps w⁺ ≥ floor × w
    rows: Ints  # where the entries of −J go; entries at one place add up
    cols: Ints
    epsilon: Floats  # over its own variables: the field has the term −epsilon × w
    stake = math.inf  # a fitted ε x² stays under `BIAS` times this, for the sake of flows elsewhere
    bilinear = False  # the copies are only in terms b·v·x with a constant b
    groups: Ints | None = None  # over its own variables, where many subbands make it pay: see `System`
    has_hubs = False
    live: Mask | None = None  # over them, at a hub: those in the step. They, `rows` and `cols` follow `enter`

    def enter(self, values: Floats) -> Floats:
        """The w for these values, under the present gains. The two differ only at a hub: see `chain`."""
        return values

    def leave(self, w: Floats) -> Floats:
        """The values for a w in the terms of the last `enter`."""
        return w

    def breach(self) -> float:
        """After `evaluate`: the largest share by which a hub's capacities pass a limit."""
        return 0.0

    @abstractmethod
    def set_gains(self, gains: Floats) -> None:
        """Take the linear SNRs at unit power of the links that this node may know: links × subbands, flat."""

    @abstractmethod
    def evaluate(self, w: Floats) -> tuple[Floats, Floats]:
        """The field F over w, and the entries of −J. The entries are valid until the next call.

        A copy's component of F is this block's pull π on the shared variable.
        """

    @abstractmethod
    def fit_epsilon(self, w: Floats, curvature: Floats, fade: float = 1.0) -> None:
        """Lower each variable's ε from the scenario's, so far that near w it moves a rate by at most `BIAS`.

        `curvature` has −own′(v) for each copy.
        `fade` then multiplies every ε, a price's by `PRICE_FADE` at least.
        """

    @abstractmethod
    def scales(self, w: Floats) -> Scales:
        """Over w, after `fit_epsilon` and `evaluate` there."""

    def wanted(self, w: Floats, field: Floats) -> Floats:
        """w, with each variable that has a floor at its best for the prices, where a formula gives that."""
        return w

    def assembler(self, size: int, pattern: Pattern | None = None) -> Assemble:
        """For the M of `size` variables, its own first. See `GroupedAssembler` for `pattern`."""
        pattern = pattern or (lambda: (self.rows, self.cols))
        if self.groups is not None:
            return GroupedAssembler(self, size, pattern, BorderedAssembler)
        return Assembler(*pattern(), size + 1, size, np.flatnonzero(self.is_price[: self.size]))


class Shared(ABC):
    """The owner's side of one shared variable v ≥ 0, whose field is own(v) + Σ π."""

    is_price: bool
    floor: float
    cap: float  # a value that the optimum cannot reach

    @abstractmethod
    def own(self, v: float) -> tuple[float, float]:
        """own(v), and its curvature −own′(v) ≥ 0."""

    @abstractmethod
    def scale(self, v: float, curvature: float) -> float:
        """σ > 0: the size of a change of pull that matches a unit change of v."""

    def fit_epsilon(self, v: float) -> None:  # noqa: B027
        """As `Block.fit_epsilon`."""

    def fit_scale(self, v: float) -> None:  # noqa: B027
        """Let σ follow v to where its own formula does not. Call it once in an update."""

    def set_gains(self, gains: Floats) -> None:  # noqa: B027
        """As `Block.set_gains`, for an own(v) that depends on the channel."""

    def respond(self, offset: float, slope: float, v: float) -> float:
        """The root of own(v) + offset − slope × v within [0, cap], by Newton's method in a bracket."""
        low, high = 0.0, self.cap
        if not self.floor and self.own(0.0)[0] + offset <= 0.0:
            return 0.0
        v = min(v, high)
        for _ in range(200):
            own, curvature = self.own(v)
            excess = own + offset - slope * v
            if excess > 0.0:
                low = v
            else:
                high = v
            steepness = curvature + slope
            following = v + excess / steepness if steepness > 0.0 else -1.0
            if abs(following - v) <= 1e-13 * v:
                break
            v = following if low < following < high else 0.5 * (low + high)
        return v
