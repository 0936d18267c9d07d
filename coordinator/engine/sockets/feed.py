"""The channel, for the clock: recorded in blocks, and cut into what each node may know."""

from coordinator.channel import open_channel
from coordinator.model import Model
from coordinator.record import Recorder
from node_agent.arrays import Floats
from node_agent.wire.codec import pack_floats

BLOCK_VALUES = 2048  # about a millisecond's work, so that drawing a block makes no tick late


class Feed:
    def __init__(self, model: Model, recorder: Recorder) -> None:
        self._model, self._recorder = model, recorder
        self._channel = open_channel(model.scenario)
        self._length = max(1, BLOCK_VALUES // self._channel.mean.size)
        self._first = self._end = 0
        self._block = self._channel.mean[None][:0]
        self._whole = b""
        self._slot = -1
        self.gains: Floats = self._channel.mean
        self.local: list[bytes] = []  # by node; a new list whenever a gain has changed
        self.move_to(0)

    def cover(self, slots: int) -> None:
        """See that the record holds the channel of the first `slots` slots."""
        while self._end < slots:
            self._first = self._end
            self._block = self._channel.take(min(self._length, self._model.scenario.run.slots - self._first))
            self._end += len(self._block)
            self._recorder.channel(self._first, self._block)

    def move_to(self, slot: int) -> None:
        """Make `gains` and `local` those of this slot, which must not lie before the last one covered."""
        if slot == self._slot:
            return
        self.cover(slot + 1)
        self._slot, self.gains = slot, self._block[slot - self._first]
        if (whole := self.gains.tobytes()) != self._whole:
            self._whole = whole
            self.local = [pack_floats(gains) for gains in self._model.local_gains(self.gains)]
