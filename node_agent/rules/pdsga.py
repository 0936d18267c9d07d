"""The paper's rule, repaired: one damped, projected Newton step on all that a node owns."""

from node_agent.arrays import Floats
from node_agent.rules.local import Local
from node_agent.rules.simple import Rule

DAMPING = 0.01


class Pdsga(Rule):
    name = "pdsga"

    def step(self, local: Local) -> Floats:
        damping = local.safe_damping
        # The block alone is singular in its prices and in the variables that no peer couples to.
        inner = slice(self.share.block.size)
        damping[inner] += DAMPING * (local.is_price[inner] | (damping[inner] == 0.0))
        return local.newton(damping, local.field + local.lead)
