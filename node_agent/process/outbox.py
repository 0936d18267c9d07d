"""The way out of a node, where an impairment's delay is applied."""

import heapq
import itertools
import math
import time
from collections.abc import Callable


class Outbox:
    """Hands frames to `send`, each after its own delay."""

    def __init__(self, send: Callable[[int, bytes], None]) -> None:
        self._send = send
        self._held: list[tuple[float, int, int, bytes]] = []
        self._order = itertools.count()  # frames that are due together leave in the order in which they came
        self.due = math.inf  # when to call `release`, on the monotonic clock

    def post(self, peer: int, frame: bytes, delay_s: float = 0.0) -> None:
        if delay_s <= 0:
            self._send(peer, frame)
        else:
            heapq.heappush(self._held, (time.monotonic() + delay_s, next(self._order), peer, frame))
            self.due = self._held[0][0]

    def release(self, now: float) -> None:
        while self.due <= now:
            _, _, peer, frame = heapq.heappop(self._held)
            self.due = self._held[0][0] if self._held else math.inf
            self._send(peer, frame)
