"""What a node is told about its links, and where each number stands in their offers."""

from typing import NamedTuple, TypedDict

import numpy as np

from node_agent.arrays import Ints

Links = list[tuple[int, list[int]]]  # for each: the node at its other end, and a number for each of its flows

# An offer is multiplied by its keep to this power for each use after its first. It is below 1, so that a
# source that misses that cut has cut more.
REPEAT_AGE = 0.75


class MarginSpec(TypedDict):
    db: float
    target: float | None
    period: int
    slot_s: float | None  # None in lockstep


class FeasibleSpec(TypedDict):
    """Flows are in the scenario's order. docs/wire.md explains each key."""

    subbands: int
    backoff: float
    units: list[float]
    offers: Links  # the incoming ones, with their flows' copies
    budget: float
    grants: Links  # the outgoing ones, with their flows' sources
    granted: list[tuple[int, int]]  # in the order of each sender's grants: the sender, a place in `shared`
    margin: MarginSpec


class Places(NamedTuple):
    """In some links' offers, end to end. `link` and `peer` have an entry for every number."""

    power: Ints
    capacity: Ints
    shares: Ints
    keep: Ints
    link: Ints
    peer: Ints


def places(links: Links, subbands: int) -> Places:
    sizes = np.array([(subbands, subbands, len(flows), 1) for _, flows in links], dtype=np.intp)
    link, part = np.divmod(np.arange(sizes.size).repeat(sizes.ravel()), 4)
    power, capacity, shares, keep = (np.flatnonzero(part == number) for number in range(4))
    peers = np.array([peer for peer, _ in links], dtype=np.intp)
    return Places(power, capacity, shares, keep, link, peers[link])
