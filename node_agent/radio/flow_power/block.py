# cython: infer_types=True
"""The receivers' part of joint flow control and multi-carrier power allocation."""

from collections.abc import Sequence

import numpy as np

from node_agent.numerics.bordered import BORDER
from node_agent.numerics.entries import Entries
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import INFINITY, Vector, as_floats, as_ints, as_mask, copied, index, vector
from node_agent.problem.block import Block
from node_agent.radio.flow_power import region
from node_agent.radio.flow_power.chain import Chain
from node_agent.radio.flow_power.constraints import Constraints, Subsets
from node_agent.radio.flow_power.links import Links
from node_agent.radio.flow_power.variables import subband_groups, variables

# A receiver's step is solved subband by subband from so many on, if it has no more links than this.
WIDE_SUBBANDS, WIDE_LINKS = 12, 7


class RadioBlock(Block):
    """Powers, capacities and their prices for the links into one receiver, or into several.

    Its terms of the paper's Lagrangian (10), with the margin K and the ε that makes the optimum unique:

        Σ_l λr[l] (Σ_n c[l,n] − Σ_{s crosses l} r_s − K) − Σ_{l,n} λP[sender of l] P[l,n]
        + Σ_{n,S} λM[n,S] (log(1 + Σ_{l∈S} g[l,n] P[l,n]) − Σ_{l∈S} c[l,n] − K)
        − (ε/2)(‖P‖² + ‖c‖²) + (ε/2)(‖λr‖² + ‖λM‖²)

    The second line is in each receiver's `Constraints`. The other terms are the owners': Σ w f(r) and
    Σ λP (Pmax − K), in `radio.flows`. `Variables` has the order of w.

    receivers: the number of links into each.
    units: for each link, the user's power that counts as 1 inside.
    price_copies: for each link, the copy that is its transmitter's λP.
    rate_copies: for each link, the copies that are the rates of its flows.
    hubs: the receivers whose constraints are a `Chain`.
    """

    _links: Links
    _receivers: list[Constraints]
    _units: Vector
    _backoff: float
    _gains: Vector  # in the inner unit of power
    _up: Vector  # by link: 1, or 0 while it is down

    def __init__(
        self,
        subbands: int,
        receivers: Sequence[int],
        units: Sequence[float],
        price_copies: Sequence[int],
        rate_copies: Sequence[Sequence[int]],
        copies: int,
        epsilon: float,
        backoff: float,
        hubs: Sequence[int] = (),
    ) -> None:
        at = variables(subbands, receivers, hubs)
        super().__init__(at.size, copies)
        self._links = Links(at, subbands, price_copies, rate_copies, epsilon, backoff)
        self._units, self._up, self._backoff = copied(units), vector(len(units)), backoff
        self._gains, self.bilinear, self.piecewise = vector(at.power.stop), True, bool(hubs)
        is_price, power_price = as_mask(self.is_price), as_ints(self._links.power_price)
        is_price[at.flow_price] = is_price[at.capacity_price] = is_price[power_price] = True
        as_floats(self.epsilon)[:] = epsilon
        self._receivers = []
        for receiver in range(len(receivers)):
            if receiver in hubs:
                prices = index(power_price[at.first_links[receiver] : at.first_links[receiver + 1]])
                self._receivers.append(Chain(at, receiver, subbands, backoff, prices))
                as_floats(self.epsilon)[at.first_prices[receiver] : at.first_prices[receiver + 1]] = 0.0
            else:
                self._receivers.append(Subsets(at, receiver, subbands, backoff))
        if hubs or (subbands >= WIDE_SUBBANDS and 0 < max(receivers, default=0) <= WIDE_LINKS):
            self.groups = subband_groups(at, subbands, hubs, BORDER)
        self.set_gains(copied(np.ones(at.power.stop)))

    def set_gains(self, gains: Vector) -> None:
        """A link with no gain at all is down. It owes its flows nothing, so any gain serves in its place."""
        receiver: Constraints
        subbands = self._links.subbands
        for link in range(self._links.count):
            up = False
            for cell in range(link * subbands, (link + 1) * subbands):
                up = up or gains[cell] * self._units[link] != 0.0
            for cell in range(link * subbands, (link + 1) * subbands):
                self._gains[cell] = gains[cell] * self._units[link] if up else 1.0
            self._up[link] = 1.0 if up else 0.0
        self._links.set_gains(self._gains)
        for receiver in self._receivers:
            receiver.set_gains(self._gains)

    def enter(self, w: Vector) -> None:
        receiver: Constraints
        for receiver in self._receivers:
            receiver.enter(w, self.live)

    def fit_epsilon(self, w: Vector, curvature: Vector, fade: float) -> None:
        receiver: Constraints
        self._links.fit_epsilon(w, curvature, self.stake, fade, self.epsilon)
        for receiver in self._receivers:
            receiver.fit_epsilon(self._links.price_epsilon, self.epsilon)

    def evaluate(self, w: Vector, field: Vector) -> None:
        receiver: Constraints
        links, epsilon = self._links, self.epsilon
        for i in range(self.size):
            field[i] = -epsilon[i] * w[i]
        for i in range(self.size, len(w)):
            field[i] = 0.0
        for link in range(links.count):
            flow_price, power_price = links.flow_price + link, links.power_price[link]
            excess = self._backoff
            for cell in range(link * links.subbands, (link + 1) * links.subbands):
                excess -= w[links.capacity + cell]
                field[links.capacity + cell] += w[flow_price]
                field[cell] -= w[power_price]
                field[power_price] += w[cell]
            for crossing in range(links.first_rate[link], links.first_rate[link + 1]):
                excess += self._up[link] * w[links.rate[crossing]]
                field[links.rate[crossing]] -= self._up[link] * w[flow_price]
            field[flow_price] += excess
        self.breach = 0.0
        for receiver in self._receivers:
            self.breach = max(self.breach, receiver.evaluate(w, field))

    def linearise(self, w: Vector, entries: Entries) -> None:
        receiver: Constraints
        links = self._links
        for i in range(self.size):
            entries.add(i, i, self.epsilon[i])
        for cell in range(len(self._gains)):
            entries.add_product(links.flow_price + cell // links.subbands, links.capacity + cell, 1.0)
        self.couple(entries)
        for receiver in self._receivers:
            receiver.linearise(w, entries)

    def couple(self, entries: Entries) -> None:
        links = self._links
        for link in range(links.count):
            for crossing in range(links.first_rate[link], links.first_rate[link + 1]):
                entries.add_product(links.flow_price + link, links.rate[crossing], -self._up[link])
            for cell in range(link * links.subbands, (link + 1) * links.subbands):
                entries.add_product(links.power_price[link], cell, -1.0)

    def measure(self, w: Vector, scales: Scales) -> None:
        receiver: Constraints
        self._links.measure(w, self.epsilon, scales)
        for receiver in self._receivers:
            receiver.measure(w, self._links.load, self._links.dearest, scales)
            for cell in range(len(receiver.worth)):
                scales.force[receiver.power + cell] += receiver.worth[cell]

    def leave(self, w: Vector) -> None:
        receiver: Constraints
        for receiver in self._receivers:
            receiver.leave(w)

    def limit(self, w: Vector, ceilings: Vector) -> None:
        """No cell has more than its transmitter's budget, and no flow more than a link then carries."""
        links = self._links
        for crossing in range(len(links.rate)):
            ceilings[links.rate[crossing]] = INFINITY
        for link in range(links.count):
            budget, carried = max(ceilings[links.power_price[link]], 0.0), 0.0
            for cell in range(link * links.subbands, (link + 1) * links.subbands):
                most = self._up[link] * region.capacity(self._gains[cell] * budget)
                ceilings[cell], ceilings[links.capacity + cell] = budget, most
                carried += most
            for crossing in range(links.first_rate[link], links.first_rate[link + 1]):
                ceilings[links.rate[crossing]] = min(ceilings[links.rate[crossing]], carried)
