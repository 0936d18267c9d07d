"""Prices that travel with their slopes.

Each holder of shared variables v tells their owner a line π ≈ o − M v: its pull, and how the pull would
answer a change of v once the holder had re-optimised. M comes from the holder's Schur complement. The owner
balances all lines, and answers each holder with the line of everything else. Any slopes leave the optimum a
fixed point, and a lost message only leaves an old line in use.
"""

import numpy as np

from node_agent.numerics.views import Vector, as_ints
from node_agent.plugins import Options
from node_agent.problem.share import Share
from node_agent.rules.base import StagedRule, Start
from node_agent.rules.mail import PeerMail
from node_agent.rules.schur.holder import Holder
from node_agent.rules.schur.lines import ANSWER, BEND, LINE, SCALE, SERIAL, SLOPES
from node_agent.rules.schur.owner import Owner


class Schur(StagedRule):
    """Lines go in the first exchange and answers in the second, which only prepares the next update.

    Where messages can be lost, the lines go again in the second exchange, and an owner that missed one
    corrects its variables. Without loss that would change nothing, so the messages are saved.
    """

    name = "schur"
    exchanges = 2

    def __init__(self, share: Share, start: Start, options: Options) -> None:
        super().__init__(share, start, options)
        first = PeerMail(share, 0, LINE, tell=True)
        second = PeerMail(share, ANSWER, LINE if share.lossy else 0, tell=False)
        self.mail = [first, second]
        self._first, self._second = first, second
        second.positive_from_owners[:, [SCALE, BEND]] = True

        n = share.block.size
        self._holder = self._owner = None
        self.stages = 3 if share.lossy else 2
        if n + share.block.copies:
            self._holder = Holder(share, start, self.y[:n], second.from_owners, first)
        if share.shared:
            self._owner = Owner(share, self.y[n:], first.from_holders, second.to_holders)
            own = as_ints(self._owner.groups.own)
            first.positive_from_holders[np.arange(len(own)), SLOPES + own] = True
            if share.lossy:
                second.positive_from_holders[:] = first.positive_from_holders
                self.settles_after = 2

    def copies(self) -> Vector:
        assert self._holder
        return self._holder.copies

    def stage(self, number: int, opening: bool) -> None:
        first, second = self._first, self._second
        if number == 0 and self._holder:
            if not opening:
                self.newton_steps += self._holder.update()
            if self.share.lossy:
                second.to_owners[:] = first.to_owners
        elif number == 1 and self._owner:
            if opening:
                self._owner.answer(steps=0)
            else:
                self.newton_steps += self._owner.update()
        elif number == 2 and self._owner and not opening:
            missed = second.from_holders[:, SERIAL] > first.from_holders[:, SERIAL]
            first.from_holders[missed] = second.from_holders[missed]
            self.newton_steps += self._owner.update()
