# cython: infer_types=True
"""Projected Newton steps on a block and its copies. The rules and the optimum all take theirs here."""

from node_agent.numerics import vectors
from node_agent.numerics.bordered import by_structure
from node_agent.numerics.library import Large
from node_agent.numerics.newton import Newton
from node_agent.numerics.views import Vector, vector
from node_agent.problem.block import Block
from node_agent.problem.constants import BIAS

BELOW, ABOVE = 1e-3, 3.0  # the factors by which a damping may be off a variable's own scale


class Stepper:
    """A step is `look`, `linearise`, `step` and `leave`. Between them the caller may add terms of its own
    to `field` and to `newton.entries`, and sets `newton.damping`.

    scaled: each variable has its own ε and its own scales. If not, ε is the scenario's, and the scales are 1.
    """

    block: Block
    scaled: bool
    newton: Newton
    values: Vector  # the block's own variables and its copies, as their node keeps them
    curvature: Vector  # for each copy, what `Block.fit_epsilon` is to know
    w: Vector  # the same point as the block sees it
    field: Vector
    _floor: Vector
    _following: Vector

    def __init__(self, block: Block, scaled: bool, large: Large = by_structure) -> None:
        self.block, self.scaled = block, scaled
        self.newton = Newton(block.matrix(block.copies, large), block.live, scaled)
        self.values, self.w, self.field = [vector(len(block.live)) for _ in range(3)]
        self._floor, self._following = vector(len(block.live)), vector(len(block.live))
        self.curvature = vector(block.copies)

    def look(self, fit: bool, fade: float = 1.0) -> None:
        """Enter the block at `values`, and go on as `evaluate`."""
        vectors.copy(self.values, self.w, len(self.w))
        self.block.enter(self.w)
        self.evaluate(fit, fade)

    def evaluate(self, fit: bool, fade: float = 1.0) -> None:
        """The field at w, perhaps with ε fitted there first."""
        if fit and self.scaled:
            self.block.fit_epsilon(self.w, self.curvature, fade)
        self.block.evaluate(self.w, self.field)

    def linearise(self) -> None:
        self.newton.entries.count = 0
        self.block.linearise(self.w, self.newton.entries)

    def measure(self) -> None:
        """Take the scales at w."""
        if self.scaled:
            self.block.measure(self.w, self.newton.scales)

    def damp(self, share: float) -> None:
        """Damp the block's own variables by `share`, as far as that is near enough their own scale.

        One that only ε holds counts as if it bore on the rates.
        """
        scales, damping = self.newton.scales, self.newton.damping
        for i in range(self.block.size):
            damping[i] = share
            if self.scaled:
                own = scales.force[i] / scales.size[i] + self.block.epsilon[i] / BIAS
                damping[i] *= min(max(own * BELOW, 1.0), own * ABOVE)

    def damp_relatively(self, share: float) -> None:
        """Damp each of the block's own variables by this share of its own stiffness."""
        scales, damping = self.newton.scales, self.newton.damping
        for i in range(self.block.size):
            damping[i] = share * (scales.force[i] / scales.size[i])

    def step(self, field: Vector, persist: bool = True) -> bool:
        """Move w by one step on this field. Unless it is to `persist`, it tries only pivots, and stays where
        it is if they fail or do not end finite.
        """
        self._set_floor()
        self.newton.load()
        following = self._following
        if persist:
            self.newton.step(field, self.w, self._floor, following)
        elif not (self.newton.pivot(field, self.w, self._floor, following) and vectors.is_finite(following)):
            return False
        vectors.copy(following, self.w, len(following))
        return True

    def step_again(self, field: Vector) -> None:
        """With the factors of the last step, which serve a point close by. A bound in the way spoils it."""
        self._set_floor()
        self.newton.again(field, self._floor, self.w)

    def leave(self) -> None:
        """Set `values` from w."""
        vectors.copy(self.w, self.values, len(self.w))
        self.block.leave(self.values)

    def _set_floor(self) -> None:
        share, floor, w = self.block.floor, self._floor, self.w
        for i in range(len(w)):
            floor[i] = share[i] * w[i]
