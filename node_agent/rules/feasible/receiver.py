"""The receiver's step: from the rule's iterate, an offer that fits its gains."""

import numpy as np

from node_agent.arrays import Floats
from node_agent.problem import region
from node_agent.problem.linear import add_at
from node_agent.problem.scales import TINY
from node_agent.problem.share import Share
from node_agent.rules.feasible.layout import REPEAT_AGE, FeasibleSpec, places
from node_agent.rules.feasible.margins import AdaptiveMargin, Margin

LEAST_SHARE = 1e-3  # of an even one: a flow whose copy is at 0 for a moment is not shut off


class Receiver:
    def __init__(self, share: Share, spec: FeasibleSpec) -> None:
        self._share, self._backoff, self._realtime = share, spec["backoff"], bool(spec["margin"]["slot_s"])
        self.links, self.places = len(spec["offers"]), places(spec["offers"], spec["subbands"])
        self._copies = np.array([copy for _, flows in spec["offers"] for copy in flows], dtype=np.intp)
        self._link = self.places.link[self.places.shares]
        self._crowd = np.bincount(self._link)[self._link]
        self._units = np.array(spec["units"])[:, None]
        self.margin = Margin(spec["margin"])
        if (target := spec["margin"]["target"]) and self.links:
            gains = share.gains.reshape(self.links, -1)
            self.margin = AdaptiveMargin(spec["margin"], target, gains, len(self._copies), share.lossy)

    def offer(self, offers: Floats, values: Floats, copies: Floats) -> None:
        """Replace `offers`. `values` begins with the rule's P and c."""
        at, links = self.places, self.links
        power, capacity = values[: 2 * len(at.power)].reshape(2, links, -1)
        gains = self._share.gains.reshape(links, -1) * self._units
        capacity = capacity * region.fit((gains * power).T, capacity.T).T
        if links > 1 and (self._realtime or self._share.lossy):
            capacity = self._let_rises_wait(offers, gains, power, capacity)
        carried = np.maximum(capacity.sum(axis=1) - self._backoff, 0.0)
        wanted = copies[self._copies]
        wanted = np.maximum(wanted, LEAST_SHARE * self._on_link(wanted) / self._crowd) + TINY
        offers[at.keep] = self.margin.keep(capacity, offers[at.capacity].reshape(links, -1))
        offers[at.power], offers[at.capacity] = power.ravel(), capacity.ravel()
        offers[at.shares] = wanted / self._on_link(wanted) * carried[self._link]

    def _on_link(self, rates: Floats) -> Floats:
        """For each flow, the sum over its link."""
        return add_at(self._link, rates, self.links)[self._link]

    def _let_rises_wait(self, last: Floats, gains: Floats, power: Floats, capacity: Floats) -> Floats:
        """A transmitter may still follow its last offer: cut if it missed this one, but whole while late."""
        at = self.places
        old_power, old_capacity = last[at.power].reshape(gains.shape), last[at.capacity].reshape(gains.shape)
        if not self._realtime:
            old_capacity = old_capacity * last[at.keep, None] ** REPEAT_AGE
        new, old = np.array((gains * power, capacity)), np.array((gains * old_power, old_capacity))
        return region.beside_old(new.swapaxes(1, 2), old.swapaxes(1, 2)).T
