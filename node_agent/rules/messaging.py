"""The base of a user's rule that sends messages of its own."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from node_agent.arrays import Floats, Ints
from node_agent.errors import InputError
from node_agent.plugins import Options
from node_agent.problem.share import Share
from node_agent.rules.base import Start
from node_agent.rules.local import Local
from node_agent.rules.mail import Mail
from node_agent.rules.simple import Rule


class MessagingRule(Rule):
    """A `Rule` whose updates begin with exchanges of its own. Give it `message_sizes` and `send` too.

    message_sizes: for each of those exchanges, how many numbers go to each peer.
    peers: the numbers of the nodes that share a variable with this one.
    received: for each exchange, a row for each of `peers` with its newest message, or zeros before its first.
    """

    message_sizes: ClassVar[Sequence[int]] = (1,)

    def __init_subclass__(cls) -> None:
        sizes = cls.message_sizes
        if not isinstance(sizes, list | tuple) or not all(type(size) is int and size > 0 for size in sizes):
            raise InputError(
                f"{cls.__qualname__}.message_sizes must list whole numbers above 0, such as (1, 3), "
                f"not {sizes!r}"
            )
        cls.exchanges = cls.stages = cls.settles_after = len(sizes) + 1
        cls.powers_in = len(sizes)
        super().__init_subclass__()

    def __init__(self, share: Share, start: Start, options: Options) -> None:
        super().__init__(share, start, options)
        self.peers = share.peers
        own = []
        for size in self.message_sizes:
            places: dict[int, Ints] = {
                peer: row * size + np.arange(size) for row, peer in enumerate(self.peers)
            }
            own.append(Mail(len(places) * size, places, len(places) * size, places))
        self.mail = [*own, *self.mail]
        self.received: list[Floats] = [
            mail.inbox.reshape(-1, size) for mail, size in zip(own, self.message_sizes, strict=True)
        ]

    @abstractmethod
    def send(self, exchange: int, local: Local) -> ArrayLike | Mapping[int, ArrayLike]:
        """The numbers for every peer, or a dict with each peer's own. Earlier exchanges are in `received`."""

    def stage(self, number: int, opening: bool) -> None:
        if number == len(self.message_sizes):
            super().stage(number, opening)
        elif len(self.y):
            self._local.look(self.y)
            sent, size = self.send(number, self._local), self.message_sizes[number]
            for peer, row in zip(self.peers, self.mail[number].outbox.reshape(-1, size), strict=True):
                message = sent.get(peer) if isinstance(sent, Mapping) else sent
                if message is None or np.size(message) != size:
                    raise ValueError(
                        f"send must give peer {peer} {size} numbers in exchange {number}, not {message!r:.60}"
                    )
                row[:] = np.ravel(message)
