"""Flow and power control under `algorithm.feasible`: the values are those that the nodes commit."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from coordinator.model.base import CARRIED
from coordinator.model.flowpower import FlowPowerModel
from node_agent.arrays import Floats, Ints, Mask
from node_agent.numerics.library import add_at
from node_agent.problem.specs import FEEDBACK, FeasibleSpec, MarginSpec
from node_agent.setup import NodeSetup


class FeasibleModel(FlowPowerModel):
    @cached_property
    def _outgoing(self) -> list[list[int]]:
        outgoing: list[list[int]] = [[] for _ in self.nodes]
        for link, sender in enumerate(self._sender):
            outgoing[sender].append(link)
        return outgoing

    @cached_property
    def owned(self) -> list[Ints]:
        """What is committed is reported where that is done: a link's P and c by its transmitter."""
        subbands = self.scenario.subbands
        return [
            np.append(
                places[2 * subbands * len(incoming) :],
                np.array([self._link_places(link) for link in outgoing], dtype=np.intp)
                .reshape(-1, 2, subbands)
                .swapaxes(0, 1),
            )
            for places, incoming, outgoing in zip(self.iterated, self._incoming, self._outgoing, strict=True)
        ]

    def told(self) -> dict[tuple[int, int], Ints]:
        return {}

    def setup(self, node: int, y: Floats, gains: Floats) -> NodeSetup:
        y = y.copy()  # a node that returns may have committed a rate of 0, from which no rule can start
        for variable in (*self.parts[node].shared, *self.parts[node].copies):
            y[variable] = self._built(variable).resume(y[variable])
        setup = super().setup(node, y, gains)
        if self.scenario.algorithm.outage_target:
            setup["gains"] += [0.0] * FEEDBACK
        return setup | {"feasible": self._feasible(node)}

    def _feasible(self, node: int) -> FeasibleSpec:
        scenario, part, incoming = self.scenario, self.parts[node], self._incoming[node]
        hops = [
            (link, self._sender[link], place)
            for place, variable in enumerate(part.shared)
            if variable <= self.rates[-1]
            for link in scenario.flow_links(scenario.flows[variable - self.rates[0]])
        ]
        margin: MarginSpec = {
            "db": scenario.algorithm.margin_db,
            "target": scenario.algorithm.outage_target,
            "period": scenario.run.update_period,
            "slot_s": scenario.run.slot_s if scenario.run.clock == "realtime" else None,
        }
        return {
            "subbands": scenario.subbands,
            "backoff": scenario.algorithm.backoff,
            "units": [self._units[link] for link in incoming],
            "offers": [
                (self._sender[link], [part.copies.index(self.rates[flow]) for flow in self._crossing[link]])
                for link in incoming
            ],
            "budget": float(len(self._outgoing[node]) * scenario.subbands),
            "grants": [
                (
                    self.index[scenario.links[link].target],
                    [self.index[scenario.flows[flow].path[0]] for flow in self._crossing[link]],
                )
                for link in self._outgoing[node]
            ],
            "granted": [(sender, place) for _, sender, place in sorted(hops)],
            "margin": margin,
        }

    def failures(self, y: Floats, gains: Floats, slots: Ints, stale: Mask, lost: Iterable[int]) -> Floats:
        y, counted = self.scheduled(y, slots).copy(), np.ones(y.shape)
        counted = self.scheduled(counted, slots)
        for node in lost:
            y[:, self.stopped_by(node)] = counted[:, self.stopped_by(node)] = 0.0
        rates = y[:, self.rates]
        needed, flows = CARRIED * self._routes.add(rates), self._routes.add(np.sign(rates))
        overflowed, failed = (
            flows * (self._by_link(values[:, self._at.capacity]).sum(axis=2) < needed)
            for values in (y, self.deliver(y, gains))
        )
        old = np.where(stale[:, self._receivers], failed, overflowed)
        by_link = failed - old, old, self._routes.add(counted[:, self.rates] / self._hops)
        nodes = len(self.nodes)
        return np.column_stack([add_at(self._receivers, counts.mean(axis=0), nodes) for counts in by_link])

    @cached_property
    def _hops(self) -> Ints:
        return np.array([len(flow.path) - 1 for flow in self.scenario.flows])

    @cached_property
    def _receivers(self) -> Ints:
        return np.arange(len(self.nodes)).repeat([len(incoming) for incoming in self._incoming])
