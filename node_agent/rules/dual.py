"""Dual decomposition, the paper's section II-E: each source sets its best rate at its path's price."""

from node_agent.arrays import Floats
from node_agent.rules.constant import Constant
from node_agent.rules.local import Local


class Dual(Constant):
    name = "dual"

    def step(self, local: Local) -> Floats:
        y = super().step(local)
        pairs = zip(self.share.shared, local.pull.tolist(), strict=True)
        for index, (variable, pull) in enumerate(pairs, self.share.block.size):
            if not variable.is_price:
                y[index] = variable.respond(pull, 0.0, float(local.y[index]))
        return y
