# cython: infer_types=True
"""Packs, checks and unpacks the messages of one `Mail`."""

import numpy as np

from node_agent.arrays import Floats
from node_agent.numerics import vectors
from node_agent.numerics.views import Flags, Index, Vector, flags, index, view
from node_agent.rules.mail import WIRE_FLOAT, Mail

LARGEST = 1e100  # the norm of a message; slopes can be far larger than values
FLOAT_BYTES = 8


class Envelopes:
    _outbox: Vector
    _inbox: Vector
    _sent_places: Index  # peer by peer, where the numbers of its message are in the outbox
    _sent: Vector  # those numbers, as they last were sound
    _sent_array: Floats
    _sends: list[tuple[int, int, int]]  # each peer, and where its bytes begin and end
    _received_places: Index
    _positive: Flags  # by those places
    _receives: dict[int, tuple[int, int]]  # by peer: where its numbers begin among them, and how many
    _received: Vector  # one message
    _received_bytes: memoryview

    def __init__(self, mail: Mail) -> None:
        self._outbox, self._inbox = view(mail.outbox), view(mail.inbox)
        self._sends, self._receives = [], {}
        sent: list[int] = []
        received: list[int] = []
        for peer, places in mail.sends.items():
            self._sends.append((peer, FLOAT_BYTES * len(sent), FLOAT_BYTES * (len(sent) + len(places))))
            sent += places.tolist()
        for peer, places in mail.receives.items():
            self._receives[peer] = len(received), len(places)
            received += places.tolist()
        self._sent_places, self._received_places = index(sent), index(received)
        self._sent_array, self._positive = mail.outbox[sent], flags(mail.positive[received])
        message = np.zeros(max(map(len, mail.receives.values()), default=0), WIRE_FLOAT)
        self._sent, self._received = view(self._sent_array), view(message)
        self._received_bytes = message.view(np.uint8).data

    def seal(self) -> tuple[list[tuple[int, bytes]], bool]:
        """Each peer's message, and whether the outbox was sound.

        Peers would refuse an unsound message and wait for ever, so they then get the last sound one.
        """
        sound = _is_small(self._outbox, len(self._outbox))
        if sound:
            vectors.gather(self._outbox, self._sent_places, self._sent)
        data: bytes = self._sent_array.tobytes()
        return [(peer, data[start:stop]) for peer, start, stop in self._sends], sound

    def is_sound(self, peer: int, body: object) -> bool:
        first: int
        count: int
        first, count = self._receives[peer]
        if not isinstance(body, bytes) or len(body) != FLOAT_BYTES * count:
            return False
        self._received_bytes[: len(body)] = body
        for number in range(count):
            if self._positive[first + number] and self._received[number] < 1.0 / LARGEST:
                return False
        return _is_small(self._received, count)

    def open(self, peer: int, body: bytes) -> None:
        """The message must be sound."""
        first: int
        count: int
        first, count = self._receives[peer]
        self._received_bytes[: len(body)] = body
        for number in range(count):
            self._inbox[self._received_places[first + number]] = self._received[number]


def _is_small(values: Vector, count: int) -> bool:
    """Not so if one is NaN."""
    squares = 0.0
    for number in range(count):
        squares += values[number] * values[number]
    return squares < LARGEST * LARGEST
