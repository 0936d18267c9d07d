"""The numbers that one exchange carries, kept in flat buffers with index maps that are built once."""

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.problem.share import Share

CENTRE = -1  # the coordinator, which is a peer only under the rule `central`
WIRE_FLOAT = np.dtype("<f8")


class Mail:
    """The message to a peer is `outbox[sends[peer]]`; the one from it lands in `inbox[receives[peer]]`."""

    def __init__(self, outbox: int, sends: dict[int, Ints], inbox: int, receives: dict[int, Ints]) -> None:
        self.outbox, self.inbox = np.zeros(outbox, WIRE_FLOAT), np.zeros(inbox, WIRE_FLOAT)
        self.sends, self.receives = sends, receives
        self.positive = np.zeros(inbox, dtype=bool)  # a message with one of these at or below 0 is refused
        self.tellers: set[int] = set()  # the peers whose message has powers for this node to transmit with

    def ends(self, sent: int, received: int) -> tuple[Floats, Floats]:
        """So many last numbers of the outbox, and of the inbox."""
        return self.outbox[len(self.outbox) - sent :], self.inbox[len(self.inbox) - received :]


class PeerMail(Mail):
    """A row of `down` numbers from each shared variable's owner to each holder, and of `up` numbers back.

    With `tell`, the values at `share.told` go along. A message is those three parts in that order.
    """

    def __init__(self, share: Share, down: int, up: int, tell: bool) -> None:
        tells, hears = (share.tells, share.hears) if tell else ({}, {})
        told_to = np.repeat(list(tells), [len(indices) for indices in tells.values()])
        heard_from = np.repeat(list(hears), list(hears.values()))
        holders, owners = share.tie_holder, share.copy_owner
        to = np.concatenate([holders.repeat(down), owners.repeat(up), told_to])
        of = np.concatenate([owners.repeat(down), holders.repeat(up), heard_from])
        super().__init__(len(to), by_peer(to), len(of), by_peer(of))
        self.tellers = set(hears)

        ties, copies = len(holders), len(owners)
        self.to_holders, self.to_owners, self.told = _parts(self.outbox, (ties, down), (copies, up))
        self.from_owners, self.from_holders, self.heard = _parts(self.inbox, (copies, down), (ties, up))
        self.positive_from_owners, self.positive_from_holders, _ = _parts(
            self.positive, (copies, down), (ties, up)
        )


def by_peer(peers: Ints) -> dict[int, Ints]:
    return {int(peer): np.flatnonzero(peers == peer) for peer in sorted(set(peers.tolist()))}


def _parts(
    flat: np.ndarray, first: tuple[int, int], second: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    a = first[0] * first[1]
    b = a + second[0] * second[1]
    return flat[:a].reshape(first), flat[a:b].reshape(second), flat[b:]
