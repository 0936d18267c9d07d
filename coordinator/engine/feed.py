"""The channel, for a clock: recorded in blocks, and cut into what each node may know."""

import numpy as np

from coordinator.channel import open_channel
from coordinator.channel.estimates import Estimates
from coordinator.engine.reception import Reception
from coordinator.model import Model
from coordinator.record import Recorder
from coordinator.record.status import Timing
from node_agent.arrays import Floats

BLOCK_GAINS = 2048  # about a millisecond's work, so that drawing a block makes no tick late


class Feed:
    def __init__(self, model: Model, recorder: Recorder) -> None:
        self._model, self._recorder = model, recorder
        channel = open_channel(model.scenario)
        self._blocks = channel.blocks(model.scenario.run.slots, BLOCK_GAINS)
        self._first, self._block = 0, channel.mean[None][:0]
        self._whole = b""
        self._slot = -1
        self._estimates = Estimates(model.scenario) if model.scenario.channel.estimation_error_db else None
        self.reception: Reception | None = None
        if model.scenario.algorithm.outage_target:
            self.reception = Reception(model)
        self.gains: Floats = channel.mean  # under a schedule, the conditions: see `Model`
        self.told = self.gains  # the same, as the receivers estimate them
        self.local: list[Floats] = []  # what each node's tick holds; a new list whenever that has changed
        self.move_to(0)

    def report(self, node: int, update: int, slot: float, values: Floats, timing: Timing) -> None:
        """As `Recorder.report`. Under an outage target the receivers' physical layer needs it too."""
        self._recorder.report(node, update, slot, values, timing)
        if self.reception:
            self.reception.report(node, slot, values)

    def receipt(self, node: int, sender: int, update: int, slot: float) -> None:
        """The same for `Recorder.receipt`. It must come before the node's report of that update."""
        self._recorder.receipt(node, sender, update, slot)
        if self.reception:
            self.reception.receipt(node, sender, update)

    def cover(self, slots: int) -> None:
        """See that the record holds the channel of the first `slots` slots."""
        while self._first + len(self._block) < slots:
            self._first, self._block = next(self._blocks)
            if schedule := self._model.schedule:
                self._block[schedule.down(self._first + np.arange(len(self._block)))] = 0.0
            self._recorder.channel(self._first, self._block)
            if self.reception:
                self.reception.channel(self._first, self._block)

    def move_to(self, slot: int) -> None:
        """Make the gains those of this slot, which must not lie before the last one covered."""
        if slot == self._slot:
            return
        self.cover(slot + 1)
        self._slot, self.gains = slot, self._block[slot - self._first]
        self.told = self._estimates.of(self.gains, slot) if self._estimates else self.gains
        if self._model.schedule:
            both = np.array([self.gains, self.told])
            self.gains, self.told = self._model.conditions(both, np.full(2, slot))
        if (whole := self.told.tobytes()) != self._whole or self.reception:
            self._whole, self.local = whole, self._model.local_gains(self.told)
        if self.reception:
            # A clock prepares its next tick while the nodes work, so the present period is not yet known.
            self.reception.advance(slot - self._model.scenario.run.update_period)
            self.local = [np.append(*parts) for parts in zip(self.local, self.reception.totals, strict=True)]
