"""The paper's joint flow control and multi-carrier power allocation, seen whole.

y = (P, c, λr, λM, r, λP). Inside, a transmitter's power is counted in units of its budget over
(outgoing links × subbands). `node_agent.radio.flow_power` has the nodes' side, and the capacity region.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from coordinator.model.base import Part
from coordinator.model.flows import FlowModel
from coordinator.model.incidence import Incidence
from coordinator.scenario import Scenario
from coordinator.scenario.consistency import most_with_subsets
from node_agent.arrays import Floats, Ints
from node_agent.errors import InputError
from node_agent.kinds import build_block
from node_agent.numerics.views import view
from node_agent.problem.block import Block
from node_agent.problem.constants import COLD_VALUE
from node_agent.problem.specs import RadioSpec
from node_agent.radio.flow_power.delivery import Regions
from node_agent.radio.flow_power.variables import variables
from node_agent.rules.base import StagedRule

MILD_SNR = 10.0


class FlowPowerModel(FlowModel):
    def __init__(self, scenario: Scenario, epsilon: float) -> None:
        super().__init__(scenario, epsilon)
        subbands, outgoing = scenario.subbands, Counter(self._sender)
        self._most, self._transmitters = most_with_subsets(subbands), sorted(outgoing)
        self._units = [scenario.nodes[node].power / (outgoing[node] * subbands) for node in self._sender]
        # A shared variable's number: the flows first, then the transmitters.
        self._price_of = {node: len(scenario.flows) + at for at, node in enumerate(self._transmitters)}
        # The nodes that have no price for each subset of their incoming links.
        self.hubs = tuple(node for node, incoming in enumerate(self._incoming) if len(incoming) > self._most)
        self._at = variables(subbands, list(map(len, self._incoming)), self.hubs)
        budgets = np.array([outgoing[node] * subbands for node in self._transmitters], dtype=float)
        self._place_shared(self._at.size, self._transmitters, budgets)
        self.constraints = self._name_constraints()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in super().__getstate__().items() if name != "_regions"}

    def check_rule(self, rule: type[StagedRule]) -> None:
        if self.hubs and rule.needs_subsets:
            raise InputError(
                f"algorithm.name: {rule.name!r} needs a price for every subset of a node's incoming links, "
                f"so with {self.scenario.subbands} subband(s) it takes at most {self._most} of them, and "
                f"node {self.nodes[self.hubs[0]]!r} has more. schur, admm, pdsga and central have no such "
                "limit"
            )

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

    def _all_receivers(self, epsilon: float, backoff: float) -> Block:
        return build_block(self._block(self._incoming, epsilon, backoff)[0])

    def _receiver_parts(self) -> list[Part]:
        subbands, parts = self.scenario.subbands, []
        for node, incoming in enumerate(self._incoming):
            spec, copies = self._block([incoming], self.epsilon, self.scenario.algorithm.backoff)
            tells = {
                self._sender[link]: list(range(at * subbands, (at + 1) * subbands))
                for at, link in enumerate(incoming)
            }
            own = self._at.of_receiver(node, subbands)
            parts.append(Part(spec, own, [self._at.size + copy for copy in copies], {}, incoming, tells))
        return parts

    def cold(self) -> Floats:
        y = np.full(self.size, COLD_VALUE)
        y[self._at.power] = 1.0
        return y

    def mild_gains(self) -> Floats:
        return np.repeat(MILD_SNR / np.array(self._units)[:, None], self.scenario.subbands, axis=1)

    def _name_constraints(self) -> list[tuple[str, str]]:
        links = self.scenario.links
        names = [("flow", f"link {links[link].id}") for link in self._order]
        for node, incoming in enumerate(self._incoming):
            sets = (
                ["any set"]
                if node in self.hubs
                else [
                    "{"
                    + ", ".join(links[link].id for bit, link in enumerate(incoming) if members >> bit & 1)
                    + "}"
                    for members in range(1, 2 ** len(incoming))
                ]
            )
            names += [
                ("capacity", f"node {self.nodes[node]}, subband {subband + 1}, from {members}")
                for subband in range(self.scenario.subbands)
                for members in sets
            ]
        return names + [("power", f"node {self.nodes[node]}") for node in self._transmitters]

    @cached_property
    def _regions(self) -> Regions:
        return Regions(self.scenario.subbands, list(map(len, self._incoming)), self.hubs)

    @cached_property
    def _senders(self) -> Incidence:
        senders = np.searchsorted(self._transmitters, np.array(self._sender)[self._order])
        cells = senders.repeat(self.scenario.subbands)
        return Incidence(cells, np.arange(len(cells)), len(self._transmitters))

    @cached_property
    def _cell_units(self) -> Floats:
        return np.array(self._units)[self._order].repeat(self.scenario.subbands)

    def _snr(self, power: Floats, gains: Floats) -> Floats:
        return np.ascontiguousarray(gains[:, self._order].reshape(len(gains), -1) * self._cell_units * power)

    def _by_link(self, cells: Floats) -> Floats:
        return cells.reshape(len(cells), len(self._order), self.scenario.subbands)

    def slack(self, y: Floats, gains: Floats) -> Floats:
        """The paper's constraints, each as its right side less its left.

        (7)       Σ_{s crosses l} r_s ≤ Σ_n c[l,n]
        (8), (5)  Σ_{l∈S} c[l,n] ≤ log(1 + Σ_{l∈S} g[l,n] P[l,n])   for each set S of links into one node
        (9)       Σ_{l leaves j} Σ_n P[l,n] ≤ Pmax_j

        A hub has one entry for each subband: that of its worst S.
        """
        power, capacity = y[:, self._at.power], y[:, self._at.capacity].copy()
        flow = self._by_link(capacity).sum(axis=2) - self._routes.add(y[:, self.rates])
        room = np.empty((len(y), sum(self._regions.columns)))
        self._regions.find_room(view(self._snr(power, gains)), view(capacity), view(room))
        return np.hstack([flow, room, self._budgets - self._senders.add(power)])

    def least_margin(self, y: Floats, gains: Floats) -> float:
        """A hub keeps its backoff on the gains, so its own constraints do not count."""
        gains = gains.ravel()[: self._at.power.stop].reshape(1, len(self._order), -1)
        counted = np.repeat([node not in self.hubs for node in range(len(self.nodes))], self._regions.columns)
        slack, links = self.slack(y[None], gains)[0], len(self._order)
        return float(np.delete(slack, links + np.flatnonzero(~counted)).min())

    def deliver(self, y: Floats, gains: Floats) -> Floats:
        y = y.copy()
        power, capacity = y[:, self._at.power], y[:, self._at.capacity].copy()
        power *= self._senders.fit(power, self._budgets)
        self._regions.fit(view(self._snr(power, gains)), view(capacity))
        y[:, self._at.capacity] = capacity
        y[:, self.rates] *= self._routes.fit(y[:, self.rates], self._by_link(capacity).sum(axis=2))
        return y

    def _link_places(self, link: int) -> Ints:
        """Those of its P, and then of its c."""
        cells = self._place[link] * self.scenario.subbands + np.arange(self.scenario.subbands)
        return np.concatenate([cells, self._at.capacity.start + cells])

    def allocation(self, y: Floats) -> dict[str, Floats]:
        power, capacity = (
            self._by_link(y[:, part])[:, self._place] for part in (self._at.power, self._at.capacity)
        )
        return {"power": power * np.array(self._units)[:, None], "capacity": capacity}
