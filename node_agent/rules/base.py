"""What every update rule is: stages of computing, with one exchange of messages between each two."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, TypedDict

import numpy as np

from node_agent import plugins
from node_agent.arrays import Floats
from node_agent.numerics.views import Vector, as_mask, view
from node_agent.plugins import Options
from node_agent.problem.share import Share
from node_agent.rules.mail import Mail

# In norm. Where no fixed ε holds it down, a true price can be huge: at α = 3 it is 1/r³.
LARGEST_VALUE, LARGEST_PRICE = 1e12, 1e80


class StartSpec(TypedDict):
    values: list[float]
    copies: list[float]
    scales: list[float]


class Start:
    """The values from which a node starts, or starts again: its own, and its copies with their σ."""

    def __init__(self, spec: StartSpec) -> None:
        self.values = np.array(spec["values"], dtype=float)
        self.copies = np.array(spec["copies"], dtype=float)
        self.scales = np.array(spec["scales"], dtype=float)


class StagedRule(ABC):
    """A rule with any number of exchanges. Most rules need one, and extend `Rule` instead.

    The constructor must leave every inbox fit for a step, since a restarted node takes its first
    step before it has heard from anyone.
    """

    name: str
    defaults: ClassVar[Options] = {}  # the keys of [algorithm.options]
    exchanges: int = 1
    stages: float = math.inf  # the stages from this one on have nothing to compute
    needs_subsets: ClassVar[bool] = False  # a price for each subset of a receiver's links, so no hubs
    powers_in: int = 0  # the stage that gives the block its new values, and the exchange that follows it
    settles_after: int = 1  # exchanges after which an update's allocation stands

    newton_steps = 0  # so far, if their number varies from stage to stage. A replay tells the CPU time by it
    y: Floats  # the node's values
    mail: list[Mail]  # one for each exchange

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            plugins.register("rule", cls.name, cls)

    def __init__(self, share: Share, start: Start, options: Options) -> None:
        self.share = share
        self.options = {**self.defaults, **options}
        self.y = start.values
        share.resume(view(self.y))
        shared = [variable.is_price for variable in share.shared]
        self._prices = np.append(as_mask(share.block.is_price)[: share.block.size], shared).astype(bool)
        self._largest_price = LARGEST_PRICE if share.scaled else LARGEST_VALUE

    def has_diverged(self) -> bool:
        if (norm := math.hypot(*self.y.tolist())) < LARGEST_VALUE:
            return False
        return not (
            norm < self._largest_price and math.hypot(*self.y[~self._prices].tolist()) < LARGEST_VALUE
        )

    def copies(self) -> Vector:
        """What the block took its copies to be, in the stage `powers_in`."""
        raise NotImplementedError

    @abstractmethod
    def stage(self, number: int, opening: bool) -> None:
        """Compute, and fill `mail[number]`. Stage `exchanges` follows the last exchange and sends nothing.

        While `opening`, before the first update, only fill the mail: `y` must not move.
        """
