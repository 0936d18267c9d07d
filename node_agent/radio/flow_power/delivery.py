# cython: infer_types=True
"""The capacity regions of all receivers, over many slots. The tables are slots × cells."""

from collections.abc import Sequence

import numpy as np

from node_agent.numerics.views import Flags, Index, Table, flags, index
from node_agent.radio.flow_power import region
from node_agent.radio.flow_power.region import Region


class Regions:
    """`receivers` and `hubs` are as for `RadioBlock`."""

    columns: list[int]  # how many each receiver has in `find_room`
    _subbands: int
    _regions: list[Region]
    _first_links: Index
    _is_hub: Flags

    def __init__(self, subbands: int, receivers: Sequence[int], hubs: Sequence[int]) -> None:
        self._subbands, self._first_links = subbands, index(np.cumsum([0, *receivers]))
        self._is_hub = flags([receiver in hubs for receiver in range(len(receivers))])
        self._regions = [Region(links, receiver not in hubs) for receiver, links in enumerate(receivers)]
        each = [1 if receiver in hubs else 2**links - 1 for receiver, links in enumerate(receivers)]
        self.columns = [subbands * sets for sets in each]

    def fit(self, snr: Table, capacity: Table) -> None:
        """Cut each c down to what its receiver can decode: see `Region.fit`."""
        for receiver in range(len(self._regions)):
            one: Region = self._regions[receiver]
            for subband in range(self._subbands):
                first = self._first_links[receiver] * self._subbands + subband
                for slot in range(len(snr)):
                    self._fill(one, snr, capacity, slot, first)
                    one.fit()
                    for link in range(one.links):
                        capacity[slot, first + link * self._subbands] = one.carried[link]

    def find_room(self, snr: Table, capacity: Table, room: Table) -> None:
        """log(1 + x(S)) − c(S) by receiver, subband and set. A hub has only each subband's worst set."""
        column = 0
        for receiver in range(len(self._regions)):
            one: Region = self._regions[receiver]
            sets = 1 if self._is_hub[receiver] else len(one.set_snr) - 1
            for subband in range(self._subbands):
                for slot in range(len(snr)):
                    self._fill(
                        one, snr, capacity, slot, self._first_links[receiver] * self._subbands + subband
                    )
                    if self._is_hub[receiver]:
                        room[slot, column] = one.least_room()
                        continue
                    one.add_up_sets()
                    for members in range(1, sets + 1):
                        limit = region.capacity(one.set_snr[members])
                        room[slot, column + members - 1] = limit - one.set_carried[members]
                column += sets

    def _fill(self, one: Region, snr: Table, capacity: Table, slot: int, first: int) -> None:
        for link in range(one.links):
            cell = first + link * self._subbands
            one.snr[link], one.carried[link] = snr[slot, cell], capacity[slot, cell]
