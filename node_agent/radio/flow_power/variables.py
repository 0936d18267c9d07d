"""Where each variable stands in a block's w."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Ints


class Variables(NamedTuple):
    """The copies follow these."""

    power: slice  # P, by cell
    capacity: slice  # c, by cell
    flow_price: slice  # λr, by link
    capacity_price: slice  # by receiver: λM[subband, subset], or at a hub m, by cell
    first_links: list[int]  # of each receiver, and then the end of the last
    first_prices: list[int]  # the same, for the capacity prices

    @property
    def size(self) -> int:
        return int(self.capacity_price.stop)

    def of_receiver(self, receiver: int, subbands: int) -> Ints:
        """Their places, in the order of a block that has only this receiver."""
        links = np.arange(*self.first_links[receiver : receiver + 2])
        cells = (links[:, None] * subbands + np.arange(subbands)).ravel()
        prices = np.arange(*self.first_prices[receiver : receiver + 2])
        return np.concatenate([cells, self.capacity.start + cells, self.flow_price.start + links, prices])


def variables(subbands: int, receivers: Sequence[int], hubs: Sequence[int]) -> Variables:
    """`receivers` has the number of links into each. Those in `hubs` have no price for each subset."""
    links, cells = sum(receivers), sum(receivers) * subbands
    prices = [subbands * (count if at in hubs else 2**count - 1) for at, count in enumerate(receivers)]
    first_prices = np.cumsum([2 * cells + links, *prices]).tolist()
    return Variables(
        slice(0, cells),
        slice(cells, 2 * cells),
        slice(2 * cells, first_prices[0]),
        slice(first_prices[0], first_prices[-1]),
        np.cumsum([0, *receivers]).tolist(),
        first_prices,
    )


def subband_groups(at: Variables, subbands: int, hubs: Sequence[int], border: int) -> Ints:
    """A number for each receiver's subband, on the variables that belong to it. λr gets `border`."""
    groups = np.full(at.size, border)
    for receiver, links in enumerate(np.diff(at.first_links).tolist()):
        places, own = at.of_receiver(receiver, subbands), receiver * subbands + np.arange(subbands)
        cells = np.tile(own, links)
        prices = cells if receiver in hubs else own.repeat(2**links - 1)
        groups[places] = np.concatenate([cells, cells, np.full(links, border), prices])
    return groups
