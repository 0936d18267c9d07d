"""The paper's joint flow control and multi-carrier power allocation.

y = (P, c, λr, λM, r, λP), with the links ordered by receiver. Inside, a transmitter's power is counted
in units of its budget over (outgoing links × subbands), and weights are divided by their mean.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from coordinator.model.base import Model, Part
from coordinator.model.efficiency import equivalent_share
from coordinator.model.incidence import Incidence
from coordinator.model.whole_network import WholeNetwork
from coordinator.scenario import Scenario
from coordinator.scenario.consistency import most_with_subsets
from node_agent.arrays import Floats, Ints, Mask
from node_agent.problem import region
from node_agent.problem.block import Block
from node_agent.problem.radio import RadioBlock
from node_agent.problem.share import build
from node_agent.problem.specs import RadioSpec

# Nats per subband, an SNR of 130 dB. A source cannot know its path's gains, so its cap does not use them.
RATE_CAP = 30.0
MILD_SNR = 10.0
HIGH_RATE, STAKE_FACTOR = 14.0, 10.0


class FlowPowerModel(Model):
    def __init__(self, scenario: Scenario, epsilon: float) -> None:
        super().__init__(scenario, epsilon)
        links, flows, subbands = scenario.links, scenario.flows, scenario.subbands
        self._incoming: list[list[int]] = [[] for _ in self.nodes]
        for number, link in enumerate(links):
            self._incoming[self.index[link.target]].append(number)
        self._most = most_with_subsets(subbands)
        self.hubs = tuple(node for node, incoming in enumerate(self._incoming) if len(incoming) > self._most)
        self._order = np.array([link for incoming in self._incoming for link in incoming])
        self._place = np.argsort(self._order)
        self._sender = [self.index[link.source] for link in links]
        outgoing = Counter(self._sender)
        self._transmitters = sorted(outgoing)
        self._budgets = np.array([outgoing[node] * subbands for node in self._transmitters], dtype=float)
        self._units = [scenario.nodes[node].power / (outgoing[node] * subbands) for node in self._sender]
        self._crossing: list[list[int]] = [[] for _ in links]
        for number, flow in enumerate(flows):
            for link_number in scenario.flow_links(flow):
                self._crossing[link_number].append(number)
        # A shared variable's number: the flows first, then the transmitters.
        self._price_of = {node: len(flows) + at for at, node in enumerate(self._transmitters)}

        self._weights = np.array([flow.weight for flow in flows])
        self._shifts = np.array([float(flow.utility == "log1p") for flow in flows])
        self._alphas = np.array([flow.alpha if flow.utility == "alpha" else 1.0 for flow in flows])
        # −f″(r) r² of the flow that would care least, at a rate of 60 dB. Only an α above 1 makes it small.
        stakes = self._alphas * (HIGH_RATE * subbands) ** np.minimum(1.0 - self._alphas, 0.0) * self._weights
        self.stake: float = STAKE_FACTOR * float(stakes.min() / self._weights.mean())
        self._radio = self._all_receivers(self.epsilon, 0.0)
        self.size = self._radio.size + self._radio.copies
        self.rate_ids = tuple(flow.id for flow in flows)
        self.rates = self._radio.size + np.arange(len(flows))
        self.mbps_per_nat = scenario.mbps_per_nat
        self.constraints = self._name_constraints()

    def _block(
        self, receivers: Sequence[Sequence[int]], epsilon: float, backoff: float
    ) -> tuple[RadioSpec, list[int]]:
        """The block of some receivers, given by their incoming links, and the shared variables it copies."""
        links = [link for incoming in receivers for link in incoming]
        prices = [self._price_of[self._sender[link]] for link in links]
        copies = sorted({*prices, *(flow for link in links for flow in self._crossing[link])})
        place = {variable: at for at, variable in enumerate(copies)}
        spec: RadioSpec = {
            "kind": "radio",
            "subbands": self.scenario.subbands,
            "receivers": [len(incoming) for incoming in receivers if incoming],
            "units": [self._units[link] for link in links],
            "price_copies": [place[price] for price in prices],
            "rate_copies": [[place[flow] for flow in self._crossing[link]] for link in links],
            "copies": len(copies),
            "epsilon": epsilon,
            "backoff": backoff,
        }
        if hubs := [number for number, count in enumerate(spec["receivers"]) if count > self._most]:
            spec["hubs"] = hubs
        return spec, copies

    def _all_receivers(self, epsilon: float, backoff: float) -> RadioBlock:
        block = build(RadioBlock, self._block(self._incoming, epsilon, backoff)[0])
        block.stake = self.stake
        return block

    def _parts(self) -> list[Part]:
        algorithm, subbands, radio = self.scenario.algorithm, self.scenario.subbands, self._radio
        parts = []
        link, constraint = 0, radio.capacity_prices.start
        for incoming in self._incoming:
            spec, copies = self._block([incoming], self.epsilon, algorithm.backoff)
            count = subbands * (len(incoming) if "hubs" in spec else 2 ** len(incoming) - 1)
            cells = link * subbands + np.arange(len(incoming) * subbands)
            flow_prices = radio.flow_prices.start + link + np.arange(len(incoming))
            own = np.concatenate(
                [cells, radio.capacity.start + cells, flow_prices, constraint + np.arange(count)]
            )
            tells = {
                self._sender[number]: list(range(at * subbands, (at + 1) * subbands))
                for at, number in enumerate(incoming)
            }
            parts.append(Part(spec, own, [radio.size + copy for copy in copies], {}, incoming, tells))
            link, constraint = link + len(incoming), constraint + count
        weights = (self._weights / self._weights.mean()).tolist()
        for number, flow in enumerate(self.scenario.flows):
            source = parts[self.index[flow.path[0]]]
            if number in self.schedule.switched:
                source.switched[number] = len(source.shared)
            source.shared[radio.size + number] = {
                "kind": "rate",
                "weight": weights[number],
                "shift": float(self._shifts[number]),
                "alpha": float(self._alphas[number]),
                "cap": RATE_CAP * subbands,
            }
        for node, budget in zip(self._transmitters, self._budgets.tolist(), strict=True):
            parts[node].shared[radio.size + self._price_of[node]] = {
                "kind": "power-price",
                "budget": budget - algorithm.backoff,
                "epsilon": self.epsilon,
            }
        return parts

    def whole(self, epsilon: float, backoff: float) -> Block:
        utilities = self._weights / self._weights.mean(), self._shifts, self._alphas
        radio = self._all_receivers(epsilon, backoff)
        return WholeNetwork(
            radio, self._order, utilities, self._budgets - backoff, epsilon, self.schedule.switched
        )

    def cold(self) -> Floats:
        y = np.full(self.size, 0.1)
        y[self._radio.power] = 1.0
        return y

    def mild_gains(self) -> Floats:
        return np.repeat(MILD_SNR / np.array(self._units)[:, None], self.scenario.subbands, axis=1)

    def _gains_of(self, conditions: Floats) -> Floats:
        return conditions.ravel()[: self._radio.power.stop].reshape(len(self._order), -1)

    def ceilings(self, y: Floats, gains: Floats) -> Floats:
        budgets, first_cells, routes, first_links = self._ceiling_tables
        gains = self._gains_of(gains)
        capacity = np.log1p(self._radio.inner_gains(gains.take(self._order, 0).ravel()) * budgets)
        rates = np.minimum.reduceat(np.add.reduceat(capacity, first_cells)[routes], first_links)
        prices = np.zeros(self._radio.size - 2 * len(budgets))
        return np.concatenate((budgets, capacity, prices, rates, self._budgets))

    @cached_property
    def _ceiling_tables(self) -> tuple[Floats, Ints, Ints, Ints]:
        """Each cell's budget; each link's first cell; the flows' links end to end, and each flow's first."""
        senders = np.searchsorted(self._transmitters, np.array(self._sender)[self._order])
        routes = [self._place[list(self.scenario.flow_links(flow))] for flow in self.scenario.flows]
        subbands, hops = self.scenario.subbands, np.array([len(route) for route in routes])
        budgets = self._budgets[senders].repeat(subbands)
        return budgets, np.arange(0, len(budgets), subbands), np.concatenate(routes), hops.cumsum() - hops

    def _name_constraints(self) -> list[tuple[str, str]]:
        links = self.scenario.links
        names = [("flow", f"link {links[link].id}") for link in self._order]
        for node, incoming in zip(self.nodes, self._incoming, strict=True):
            subsets = [
                ", ".join(links[link].id for bit, link in enumerate(incoming) if subset >> bit & 1)
                for subset in range(1, 2 ** len(incoming) if len(incoming) <= self._most else 0)
            ]
            names += [
                ("capacity", f"node {node}, subband {subband + 1}, from {{{subset}}}")
                for subband in range(self.scenario.subbands)
                for subset in subsets
            ]
        names += [("power", f"node {self.nodes[node]}") for node in self._transmitters]
        return names + [
            ("capacity", f"node {self.nodes[hub]}, subband {subband + 1}, from any set")
            for hub in self.hubs
            for subband in range(self.scenario.subbands)
        ]

    @cached_property
    def _subsets(self) -> Incidence:
        radio = self._radio
        used, constraints = np.unique(radio.member_constraint, return_inverse=True)  # a hub has none
        return Incidence(constraints, radio.member_cell, len(used))

    @cached_property
    def _routes(self) -> Incidence:
        crossed = [at for at, link in enumerate(self._order) for _ in self._crossing[link]]
        crossing = [flow for link in self._order for flow in self._crossing[link]]
        return Incidence(np.array(crossed), np.array(crossing), len(self._order))

    @cached_property
    def _senders(self) -> Incidence:
        senders = np.searchsorted(self._transmitters, np.array(self._sender)[self._order])
        cells = senders.repeat(self.scenario.subbands)
        return Incidence(cells, np.arange(len(cells)), len(self._transmitters))

    def _snr(self, power: Floats, gains: Floats) -> Floats:
        return self._radio.inner_gains(gains[:, self._order].reshape(len(gains), -1)) * power

    def _hub_cells(self) -> Iterator[Ints]:
        """Each hub's, as subbands × links."""
        subbands = self.scenario.subbands
        for first, links, _ in self._radio.hubs:
            yield (first + np.arange(links)) * subbands + np.arange(subbands)[:, None]

    def _by_link(self, cells: Floats) -> Floats:
        return cells.reshape(len(cells), len(self._order), self.scenario.subbands)

    def slack(self, y: Floats, gains: Floats) -> Floats:
        """The paper's constraints, each as its right side less its left.

        (7)       Σ_{s crosses l} r_s ≤ Σ_n c[l,n]
        (8), (5)  Σ_{l∈S} c[l,n] ≤ log(1 + Σ_{l∈S} g[l,n] P[l,n])   for each set S of links into one node
        (9)       Σ_{l leaves j} Σ_n P[l,n] ≤ Pmax_j

        A hub has one entry for each subband, after all others: that of its worst S.
        """
        power, capacity = y[:, self._radio.power], y[:, self._radio.capacity]
        flow = self._by_link(capacity).sum(axis=2) - self._routes.add(y[:, self.rates])
        snr = self._snr(power, gains)
        room = np.log1p(self._subsets.add(snr)) - self._subsets.add(capacity)
        at_hubs = [region.least_room(snr[:, cells], capacity[:, cells]) for cells in self._hub_cells()]
        return np.hstack([flow, room, self._budgets - self._senders.add(power), *at_hubs])

    def least_margin(self, y: Floats, gains: Floats) -> float:
        others = len(self.constraints) - len(self.hubs) * self.scenario.subbands
        return float(self.slack(y[None], self._gains_of(gains)[None])[0, :others].min())

    def scheduled(self, y: Floats, slots: Ints) -> Floats:
        if not self.schedule:
            return y
        y, up = y.copy(), ~self.schedule.down(slots)[:, self._order].repeat(self.scenario.subbands, axis=1)
        y[:, self.rates] *= self.schedule.active(slots)
        y[:, self._radio.power] *= up
        y[:, self._radio.capacity] *= up
        return y

    def deliver(self, y: Floats, gains: Floats) -> Floats:
        y = y.copy()
        power, capacity = y[:, self._radio.power], y[:, self._radio.capacity]
        power *= self._senders.fit(power, self._budgets)
        snr = self._snr(power, gains)
        capacity *= self._subsets.fit(capacity, np.log1p(self._subsets.add(snr)))
        for cells in self._hub_cells():
            capacity[:, cells] *= region.fit(snr[:, cells], capacity[:, cells])
        carried = self._by_link(capacity).sum(axis=2)
        y[:, self.rates] *= self._routes.fit(y[:, self.rates], carried)
        return y

    def utility(self, y: Floats, gains: Floats, active: Mask | bool = True) -> Floats:
        """The paper's (6): Σ_s w_s f_s(r_s)."""
        t, power = y[:, self.rates] + self._shifts, 1.0 - self._alphas
        logarithmic = power == 0.0
        each = np.where(logarithmic, np.log(t), t**power / np.where(logarithmic, 1.0, power))
        return np.where(active, each, 0.0) @ self._weights

    def efficiency(self, delivered: Floats, optimal_rates: Floats, gains: Floats) -> Floats:
        def worth(rates: Floats) -> Floats:
            power = 1.0 - self._alphas
            return np.where(
                self._shifts, np.log1p(rates), np.where(power, rates**power / power, np.log(rates))
            )

        def gap(rows: Ints, shares: Floats) -> tuple[Floats, Floats]:
            rates = shares[:, None] * optimal_rates[rows]
            slopes = np.where(rates > 0.0, rates * (rates + self._shifts) ** -self._alphas, 0.0)
            gaps = np.where(idle[rows], 0.0, worth(rates) - reached[rows])
            return gaps @ self._weights, slopes @ self._weights

        carried = delivered[:, self.rates]
        idle = (optimal_rates == 0.0) & (carried == 0.0)  # such a flow has no say, though its utility be −∞
        with np.errstate(all="ignore"):
            reached = worth(carried)
        return equivalent_share(gap, len(delivered))

    def _link_places(self, link: int) -> Ints:
        """Those of its P, and then of its c."""
        cells = self._place[link] * self.scenario.subbands + np.arange(self.scenario.subbands)
        return np.concatenate([cells, self._radio.capacity.start + cells])

    def stopped_by(self, node: int) -> Ints:
        links = [link for link, sender in enumerate(self._sender) if sender == node] + self._incoming[node]
        flows = sorted({flow for link in links for flow in self._crossing[link]})
        return np.concatenate([self.rates[flows], *map(self._link_places, links)])

    def told(self) -> dict[tuple[int, int], Ints]:
        return {
            (receiver, self._sender[link]): self._link_places(link)
            for receiver, incoming in enumerate(self._incoming)
            for link in incoming
        }

    def allocation(self, y: Floats) -> dict[str, Floats]:
        power, capacity = (
            self._by_link(y[:, part])[:, self._place] for part in (self._radio.power, self._radio.capacity)
        )
        return {"power": power * np.array(self._units)[:, None], "capacity": capacity}
