# cython: infer_types=True
"""One node's share of the problem."""

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.numerics import vectors
from node_agent.numerics.views import Index, Vector, index, vector, view
from node_agent.problem.block import Block, Shared
from node_agent.problem.specs import ShareSpec


class Share:
    """A block, the shared variables that the node owns, and who holds what.

    A *tie* joins one of this node's shared variables to one node that holds a copy of it. Both ends
    list what they have in common in the same order. The node's values are the block's own variables,
    then its shared ones.
    """

    block: Block
    shared: list[Shared]
    size: int
    tie_variable: Index
    tie_holder: Ints
    copy_owner: Ints
    peers: tuple[int, ...]
    tells: dict[int, list[int]]  # block variables that a peer must know though its rule does not: its powers
    told: Index  # all of those, peer by peer
    hears: dict[int, int]
    feasible: bool  # the node commits only what fits: see `rules.feasible`
    lossy: bool  # some pair of nodes is set to lose messages; the same at every node
    scaled: bool  # each variable has its own ε, and its own damping
    # The numbers of a tick: the gains, and then for each flow that comes and goes 1 while it is active, or 0.
    conditions: Floats
    gains: Vector
    gains_version: int  # grows when they change
    # After `evaluate`, for each shared variable: own(v), its curvature, and σ.
    own: Vector
    curvature: Vector
    scale: Vector
    _switched: Index  # the places of those flows in `shared`
    _newest: Floats
    _newest_view: Vector
    _conditions: Vector

    def __init__(
        self, spec: ShareSpec, node: int, block: Block, shared: list[Shared], feasible: bool
    ) -> None:
        self.block, self.shared, self.size, self.feasible = block, shared, block.size + len(shared), feasible
        variables, self.tie_holder = np.asarray(spec["ties"], dtype=np.intp).reshape(-1, 2).T
        self.tie_variable, self.copy_owner = index(variables), np.asarray(spec["copy_owners"], dtype=np.intp)
        self.peers = tuple(sorted({*self.tie_holder.tolist(), *self.copy_owner.tolist()} - {node}))
        self.tells = {peer: list(variables) for peer, variables in spec["tells"]}
        self.told = index([variable for _, variables in spec["tells"] for variable in variables])
        self.hears, self.lossy, self.scaled = dict(spec["hears"]), spec["lossy"], spec.get("scaled", False)
        block.stake = spec.get("stake") or block.stake
        self._switched = index(spec.get("switched", ()))
        self.conditions, self._newest, self.gains_version = np.ones(spec["gains"]), np.ones(spec["gains"]), 0
        self._conditions, self._newest_view = view(self.conditions), view(self._newest)
        self.gains = view(self.conditions[: spec["gains"] - len(self._switched)])
        self.own, self.curvature, self.scale = [vector(len(shared)) for _ in range(3)]

    def set_gains(self, conditions: Floats) -> None:
        variable: Shared
        self._newest[:] = conditions
        if not vectors.remember(self._newest_view, self._conditions) and self.gains_version:
            return
        self.gains_version += 1
        for number in range(len(self._switched)):
            variable = self.shared[self._switched[number]]
            variable.active = self._conditions[len(self.gains) + number] != 0.0
        self.block.set_gains(self.gains)
        for variable in self.shared:
            variable.set_gains(self.gains)

    def resume(self, y: Vector) -> None:
        """Before a step: stop each inactive flow among the values that end y, and start each new one cold."""
        first = len(y) - len(self.shared)
        for number in range(len(self._switched)):
            place = self._switched[number]
            variable: Shared = self.shared[place]
            y[first + place] = variable.resume(y[first + place])

    def silence(self, y: Vector) -> None:
        """After a step: whatever the rule made of an inactive flow, it sends nothing."""
        first = len(y) - len(self.shared)
        for number in range(len(self._switched)):
            variable: Shared = self.shared[self._switched[number]]
            if not variable.active:
                y[first + self._switched[number]] = 0.0

    def fit(self, y: Vector, scales_too: bool) -> None:
        """Fit the shared variables' ε, and perhaps their σ, to the values that end y."""
        first = len(y) - len(self.shared)
        for place in range(len(self.shared) if self.scaled else 0):
            variable: Shared = self.shared[place]
            variable.fit_epsilon(y[first + place], 1.0)
            if scales_too:
                variable.fit_scale(y[first + place])

    def evaluate(self, y: Vector) -> None:
        """The shared variables' own terms, at the values that end y."""
        first = len(y) - len(self.shared)
        for place in range(len(self.shared)):
            variable: Shared = self.shared[place]
            self.own[place], self.curvature[place] = (
                variable.own(y[first + place]),
                variable.curvature(y[first + place]),
            )
            self.scale[place] = variable.scale(y[first + place], self.curvature[place])

    def balancing_pulls(self, y: Vector) -> Floats:
        """For each tie, the pull with which all holders alike would keep its variable where it is in y."""
        self.evaluate(y)
        ties = np.asarray(self.tie_variable)
        return -np.asarray(self.own)[ties] / np.bincount(ties)[ties]
