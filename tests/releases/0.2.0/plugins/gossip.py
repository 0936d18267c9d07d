"""A rule with messages of its own: nodes damp their steps by the worst residual within two peers of them.

fadenum run --plugin gossip.py --algorithm gossip
"""

import numpy as np

import fadenum


class Gossip(fadenum.MessagingRule):
    name = "gossip"
    message_sizes = (1, 1)  # two exchanges before the step, with one number for each peer in each

    def send(self, exchange: int, local: fadenum.Local) -> float:
        if exchange == 0:
            self.worst = np.abs(np.minimum(local.y, -local.field)).max()
        else:
            self.worst = self.received[0].max(initial=self.worst)
        return self.worst

    def step(self, local: fadenum.Local) -> np.ndarray:
        worst = self.received[1].max(initial=self.worst)
        return local.newton(local.safe_damping + 0.01 + 0.1 * worst, local.field + local.lead)
