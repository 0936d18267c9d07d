"""The alternating direction method of multipliers, with each shared variable's σ as its penalty.

Each holder of a shared variable v tells its owner a line π ≈ o − σ·v through its pull. The owner balances
all lines, and answers each holder with the line of everything else.
"""

from node_agent.numerics.views import Vector
from node_agent.plugins import Options
from node_agent.problem.share import Share
from node_agent.rules.admm.stages import Stages
from node_agent.rules.base import StagedRule, Start


class Admm(StagedRule):
    name = "admm"
    exchanges = stages = 2
    settles_after = 1  # the second exchange only prepares the next update

    def __init__(self, share: Share, start: Start, options: Options) -> None:
        super().__init__(share, start, options)
        self._stages = Stages(share, start, self.y)
        self.mail = self._stages.mail

    def stage(self, number: int, opening: bool) -> None:
        if number == 0:
            if not opening:
                self._stages.hold()
        else:
            self._stages.answer(opening)

    def copies(self) -> Vector:
        return self._stages.copies
