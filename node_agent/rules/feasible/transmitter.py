"""The transmitter's step: from its links' offers, what it commits and grants."""

import numpy as np

from node_agent.arrays import Floats
from node_agent.rules.feasible.layout import REPEAT_AGE, FeasibleSpec, places


class Transmitter:
    """`committed` has P and then c of its links."""

    def __init__(self, spec: FeasibleSpec) -> None:
        self._budget, self.places = spec["budget"], places(spec["grants"], spec["subbands"])
        self.receivers = [peer for peer, _ in spec["grants"]]
        self._followed, self._repeats = [-1] * len(self.receivers), np.zeros(len(self.receivers))
        self._cells = np.concatenate((self.places.power, self.places.capacity))
        self.committed: Floats = np.zeros(len(self._cells))

    def grant(self, grants: Floats, offers: Floats, newest: dict[int, int]) -> None:
        """Fill `grants`, a row for each flow of each link. `newest` has the update of each receiver's offer.

        The newest offer of each link counts, however old, so the budget holds whatever is late or lost.
        """
        at, offers = self.places, np.maximum(offers, 0.0)
        keep, heard = np.minimum(offers[at.keep], 1.0), [newest[peer] for peer in self.receivers]
        self._repeats, self._followed = (self._repeats + 1.0) * np.equal(heard, self._followed), heard
        kept = (keep ** (REPEAT_AGE * self._repeats))[at.link]
        kept[at.power] = 1.0  # the receiver's other links count on it
        offers = offers * kept * (self._budget / max(offers[at.power].sum(), self._budget))
        self.committed = offers[self._cells]
        grants[:, 0], grants[:, 1] = offers[at.shares], keep[at.link[at.shares]]
