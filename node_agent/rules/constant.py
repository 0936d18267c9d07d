"""The paper's Con-PDUA: the primal-dual gradient method with a constant step."""

from node_agent.arrays import Floats
from node_agent.rules.local import Local
from node_agent.rules.simple import Rule


class Constant(Rule):
    name = "constant"
    defaults = {"step": 0.005}  # noqa: RUF012

    def step(self, local: Local) -> Floats:
        return local.y + self.options["step"] * local.field
