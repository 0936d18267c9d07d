"""The base of the rules with one exchange per update, a user's own among them."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from node_agent.arrays import Floats
from node_agent.problem.share import Share
from node_agent.rules.base import Protocol, Start
from node_agent.rules.local import AHEAD, COUPLING, PULL, PULL_AHEAD, SCALE, VALUE, Local
from node_agent.rules.mail import PeerMail


class Rule(Protocol):
    """Give it a `name` and a `step`. It exchanges the values with the node's peers for you.

    `self.options` holds `defaults`, overridden by [algorithm.options]; `self.previous` holds the values
    one update before `local.y`.
    """

    stages = 1

    def __init__(self, share: Share, start: Start, options: Mapping[str, Any]) -> None:
        super().__init__(share, start, options)
        mail = PeerMail(share, down=3, up=4, tell=True)
        self.mail = [mail]
        self.previous = self.y
        self._local = Local(share, mail)

        # Until the peers are heard, take it that they hold each shared variable where it is.
        mail.from_owners[:, VALUE] = mail.from_owners[:, AHEAD] = start.copies
        mail.from_owners[:, SCALE] = start.scales
        mail.positive_from_owners[:, SCALE] = True
        ties = share.tie_variable
        balance = -share.own(self.y[share.block.size :])[ties, 0] / np.bincount(ties)[ties]
        mail.from_holders[:, PULL] = mail.from_holders[:, PULL_AHEAD] = balance
        mail.from_holders[:, COUPLING] = 1.0

    @abstractmethod
    def step(self, local: Local) -> Floats:
        """The node's next values. Any below `local.floor` are raised to it."""

    def stage(self, number: int, opening: bool) -> None:
        if not len(self.y):
            return
        local = self._local
        local.look(self.y)
        if not opening:
            y = self.step(local)
            if np.shape(y) != self.y.shape:
                raise ValueError(f"step must return {len(self.y)} values, not {y!r:.60}")
            self.previous, self.y = self.y, np.maximum(y, local.floor)
        local.post(self.y)
