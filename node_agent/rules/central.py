"""A node's side of the paper's Bru-PDUA, which is not distributed: the coordinator takes the step."""

import numpy as np

from node_agent.numerics.views import Vector, view
from node_agent.plugins import Options
from node_agent.problem.share import Share
from node_agent.rules.base import StagedRule, Start
from node_agent.rules.mail import CENTRE, Mail


class Central(StagedRule):
    """Sends the node's gains to the centre, and takes back its values and its outgoing links' powers."""

    name = "central"
    defaults = {"damping": 1e-3}  # noqa: RUF012
    exchanges = 2
    settles_after = powers_in = 2

    def __init__(self, share: Share, start: Start, options: Options) -> None:
        super().__init__(share, start, options)
        gains, values = len(share.conditions), len(self.y) + sum(share.hears.values())
        self._first_copy, values = values, values + len(start.copies) * share.feasible
        self.mail = [
            Mail(gains, {CENTRE: np.arange(gains)} if gains else {}, 0, {}),
            Mail(0, {}, values, {CENTRE: np.arange(values)} if values else {}),
        ]
        self.mail[1].inbox[: len(self.y)] = self.y
        self.mail[1].tellers = {CENTRE} if share.hears else set()

    def copies(self) -> Vector:
        return view(self.mail[1].inbox[self._first_copy :])

    def stage(self, number: int, opening: bool) -> None:
        if number == 0:
            self.mail[0].outbox[:] = self.share.conditions
        elif number == 2:
            self.y = self.mail[1].inbox[: len(self.y)].copy()
            self.share.silence(view(self.y))
