"""The paper's rule, repaired: one damped, projected Newton step on all that a node owns."""

from node_agent.arrays import Floats
from node_agent.rules.local import Local
from node_agent.rules.simple import Rule

DAMPING = 0.01


class Pdsga(Rule):
    name = "pdsga"

    def step(self, local: Local) -> Floats:
        return local.newton(local.safe_damping + DAMPING * local.flat, local.field + local.lead)
