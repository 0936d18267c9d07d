# cython: infer_types=True
"""Allocations that always fit. A link's offer is its P and c by subband, its flows' shares, and its keep.

A receiver fits c into its region at its own P. A transmitter then scales all its offers by one factor, at
most 1, so that the powers meet its budget. That needs no word with other transmitters: log(1 + x) is concave
and 0 at 0, so each link's P and c may be scaled down on their own.
"""

import math

import numpy as np

from node_agent.arrays import Ints
from node_agent.numerics.views import TINY, Index, Table, Vector, copied, index, table, vector
from node_agent.problem.commitments import Receiver, Transmitter
from node_agent.problem.specs import FeasibleSpec, LinkEnds
from node_agent.radio.flow_power.region import Region

LEAST_SHARE = 1e-3  # of an even one: a flow whose copy is at 0 for a moment is not shut off
# An offer is multiplied by its keep to this power for each use after its first. It is below 1, so that a
# source that misses that cut has cut more.
REPEAT_AGE = 0.75


def _lay_out(links: LinkEnds, subbands: int) -> tuple[Ints, Ints]:
    """Where each link's offer begins, followed by the end of the last; and the peer of each number."""
    sizes = [2 * subbands + len(flows) + 1 for _, flows in links]
    return np.cumsum([0, *sizes]), np.repeat([peer for peer, _ in links], sizes).astype(np.intp)


class RadioReceiver(Receiver):
    _subbands: int
    _backoff: float
    _realtime: bool
    _rises_wait: bool
    _starts: Index
    _copies: Index  # link by link, those of its flows' rates
    _units: Vector
    _power: Table
    _new: Region
    _old: Region

    def __init__(self, spec: FeasibleSpec, lossy: bool) -> None:
        self.links, self._subbands, self._backoff = len(spec["offers"]), spec["subbands"], spec["backoff"]
        starts, self.peers = _lay_out(spec["offers"], self._subbands)
        self._starts, self._units = index(starts), copied(spec["units"])
        self._copies = index([copy for _, flows in spec["offers"] for copy in flows])
        self.flows, self.replaced = len(self._copies), 2 * self.links * self._subbands
        self._realtime = bool(spec["margin"]["slot_s"])
        self._rises_wait = self.links > 1 and (self._realtime or lossy)
        self._power, self.capacity, self.before = [table(self.links, self._subbands) for _ in range(3)]
        self._new, self._old = Region(self.links, False), Region(self.links, False)

    def fit(self, values: Vector, gains: Vector, offers: Vector) -> None:
        """A transmitter may still follow its last offer: cut if it missed this one, but whole while late."""
        new, old, subbands = self._new, self._old, self._subbands
        for subband in range(subbands):
            for link in range(self.links):
                cell, last = link * subbands + subband, self._starts[link] + subband
                gain, keep = gains[cell] * self._units[link], offers[self._starts[link + 1] - 1]
                self._power[link, subband], self.before[link, subband] = values[cell], offers[last + subbands]
                new.snr[link], new.carried[link] = gain * values[cell], values[self.links * subbands + cell]
                old.snr[link], old.carried[link] = gain * offers[last], offers[last + subbands]
                if self._rises_wait and not self._realtime:
                    old.carried[link] *= math.pow(keep, REPEAT_AGE)
            new.fit()
            if self._rises_wait:
                new.fit_beside(old)
            for link in range(self.links):
                self.capacity[link, subband] = new.carried[link]

    def offer(self, copies: Vector, keep: Vector, offers: Vector) -> None:
        """A link's flows share what it carries in proportion to the rule's copies of their rates."""
        subbands, first_flow = self._subbands, 0
        for link in range(self.links):
            start, carried, asked, wanted = self._starts[link], 0.0, 0.0, 0.0
            for subband in range(subbands):
                offers[start + subband] = self._power[link, subband]
                offers[start + subbands + subband] = self.capacity[link, subband]
                carried += self.capacity[link, subband]
            shares = start + 2 * subbands
            flows = self._starts[link + 1] - 1 - shares
            for flow in range(flows):
                asked += copies[self._copies[first_flow + flow]]
            for flow in range(flows):
                offers[shares + flow] = (
                    max(copies[self._copies[first_flow + flow]], LEAST_SHARE * asked / flows) + TINY
                )
                wanted += offers[shares + flow]
            for flow in range(flows):
                offers[shares + flow] = offers[shares + flow] / wanted * max(carried - self._backoff, 0.0)
            offers[shares + flows] = keep[link]
            first_flow += flows


class RadioTransmitter(Transmitter):
    """It commits P and then c of its links."""

    _subbands: int
    _budget: float
    _starts: Index
    _followed: Index  # by link: the update of the offer that it used last
    _repeats: Vector

    def __init__(self, spec: FeasibleSpec) -> None:
        self.receivers, self._subbands, self._budget = (
            [peer for peer, _ in spec["grants"]],
            spec["subbands"],
            spec["budget"],
        )
        starts, self.peers = _lay_out(spec["grants"], self._subbands)
        links = len(self.receivers)
        self._starts, self._followed, self._repeats = index(starts), index([-1] * links), vector(links)
        self.committed = vector(2 * links * self._subbands)

    def grant(self, offers: Vector, newest: dict[int, int], grants: Table) -> None:
        """The newest offer of each link counts, however old, so the budget holds whatever is late or lost."""
        links, subbands, spent, row = len(self._repeats), self._subbands, 0.0, 0
        for link in range(links):
            for subband in range(subbands):
                spent += max(offers[self._starts[link] + subband], 0.0)
        factor = self._budget / max(spent, self._budget)
        for link in range(links):
            heard: int = newest[self.receivers[link]]
            self._repeats[link] = self._repeats[link] + 1.0 if heard == self._followed[link] else 0.0
            self._followed[link] = heard
            start, last = self._starts[link], self._starts[link + 1] - 1
            keep = min(max(offers[last], 0.0), 1.0)
            kept = math.pow(
                keep, REPEAT_AGE * self._repeats[link]
            )  # not of P: the receiver's other links count on it
            for subband in range(subbands):
                cell = link * subbands + subband
                self.committed[cell] = max(offers[start + subband], 0.0) * factor
                self.committed[links * subbands + cell] = (
                    max(offers[start + subbands + subband], 0.0) * kept * factor
                )
            for share in range(start + 2 * subbands, last):
                grants[row, 0], grants[row, 1] = max(offers[share], 0.0) * kept * factor, keep
                row += 1
