"""The base of the rules with one exchange per update, a user's own among them."""

from abc import abstractmethod

import numpy as np

from node_agent.arrays import Floats
from node_agent.numerics.views import Vector
from node_agent.plugins import Options
from node_agent.problem.share import Share
from node_agent.rules.base import StagedRule, Start
from node_agent.rules.local import Local
from node_agent.rules.value_mail import ValueMail


class Rule(StagedRule):
    """Give it a `name` and a `step`. It exchanges the values with the node's peers for you.

    `self.options` holds `defaults`, overridden by [algorithm.options]; `self.previous` holds the values
    one update before `local.y`.
    """

    stages = 1

    def __init__(self, share: Share, start: Start, options: Options) -> None:
        super().__init__(share, start, options)
        self._value_mail = ValueMail(share, start)
        self.mail = [self._value_mail.mail]
        self.previous = self.y
        self._local = Local(share, self._value_mail)

    @abstractmethod
    def step(self, local: Local) -> Floats:
        """The node's next values. Any below `local.floor` are raised to it."""

    def copies(self) -> Vector:
        return self._value_mail.copies

    def stage(self, number: int, opening: bool) -> None:
        if not len(self.y):
            return
        local, before = self._local, self.y
        local.look(before)
        if not opening:
            y = self.step(local)
            if (y.shape if type(y) is np.ndarray else np.shape(y)) != before.shape:  # that call is slow
                raise ValueError(f"step must return {len(before)} values, not {y!r:.60}")
            self.previous, self.y = before, local.leave(y)
        local.post(self.y)
