"""The receivers' physical layer: whether each got the data that was sent to it. It changes no value."""

from collections import deque

import numpy as np

from coordinator.model import Model
from node_agent.arrays import GOLDEN, Floats, Mask
from node_agent.problem.specs import FEEDBACK

INSTANTS = 16  # of a period, at most, at which it looks. They move, so that no phase of an update escapes


class Reception:
    """`totals` has a row of `Model.failures` for each node, summed over the periods so far."""

    def __init__(self, model: Model) -> None:
        run = model.scenario.run
        self._model, self._period = model, run.update_period
        self._instants = INSTANTS if run.clock == "realtime" else min(INSTANTS, run.update_period)
        self.totals = np.zeros((len(model.nodes), FEEDBACK))
        self._y, self._periods = np.zeros(model.size), 0
        self._blocks: deque[tuple[int, Floats]] = deque()
        # For each link: the newest offer at its transmitter, the one it follows, and whether it did before.
        self._link = {
            (model.index[link.source], model.index[link.target]): number
            for number, link in enumerate(model.scenario.links)
        }
        self._senders, self._receivers = np.array(list(self._link)).T
        self._received, self._followed = np.zeros((2, len(self._link)))
        self._repeats = np.zeros(len(self._link), dtype=bool)
        self._reports: list[tuple[float, int, Floats, Mask]] = []
        self._lost: set[int] = set()

    def channel(self, first_slot: int, gains: Floats) -> None:
        self._blocks.append((first_slot, gains))

    def receipt(self, node: int, sender: int, update: int) -> None:
        if (link := self._link.get((node, sender))) is not None:
            self._received[link] = max(self._received[link], update)

    def report(self, node: int, slot: float, values: Floats) -> None:
        """It must follow the node's receipts."""
        links = self._senders == node
        self._reports.append((slot, node, values, (self._received == self._followed)[links]))
        self._followed[links] = self._received[links]
        self._lost.discard(node)

    def lose(self, node: int) -> None:
        """No margin could mend that, so what it stops is left out until it reports again."""
        self._lost.add(node)

    def advance(self, slot: int) -> None:
        """Judge the last period that has ended by this slot. Any that a late clock skipped are left out."""
        if (periods := slot // self._period) <= self._periods:
            return
        self._periods, end = periods, periods * self._period
        phases = (np.arange(self._instants) + (0.5 + periods * GOLDEN) % 1.0) / self._instants
        times = end - self._period * (1.0 - phases)
        slots = np.minimum(times.astype(np.intp), end - 1)
        y, repeats = (np.tile(last, (len(times) + 1, 1)) for last in (self._y, self._repeats))
        for since, node, values, repeated in self._reports:
            if since < end:
                rows = slice(times.searchsorted(since), None)
                y[rows, self._model.owned[node]], repeats[rows, self._senders == node] = values, repeated
        self._y, self._repeats = y[-1], repeats[-1]
        self._reports = [report for report in self._reports if report[0] >= end]
        gains = np.array([self._gains_in(slot) for slot in slots.tolist()])
        stale = np.zeros((len(times), len(self.totals)), dtype=bool)  # a frame's header would show this
        instants, links = repeats[:-1].nonzero()
        stale[instants, self._receivers[links]] = True
        self.totals += self._model.failures(y[:-1], gains, slots, stale, self._lost)

    def _gains_in(self, slot: int) -> Floats:
        while self._blocks[0][0] + len(self._blocks[0][1]) <= slot:
            self._blocks.popleft()
        first, block = self._blocks[0]
        gains: Floats = block[slot - first]
        return gains
