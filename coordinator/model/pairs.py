"""What lies between two nodes: the hops that a message takes, and its impairment."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping

from coordinator.scenario import Scenario
from node_agent.impairment import ImpairedPeer
from node_agent.node import CENTRE


class Pairs:
    def __init__(self, scenario: Scenario, index: Mapping[str, int]) -> None:
        self._scenario = scenario
        self._ids: dict[int, str | None] = {CENTRE: None, **{number: node for node, number in index.items()}}
        self._special = {frozenset((index[p.a], index[p.b])): p for p in scenario.impairment.pairs}
        self._neighbours: dict[int, set[int]] = defaultdict(set)
        for link in scenario.links:
            self._neighbours[index[link.source]].add(index[link.target])
            self._neighbours[index[link.target]].add(index[link.source])
        self.lossy = bool(scenario.impairment.loss) or any(pair.loss for pair in scenario.impairment.pairs)
        self._hops: dict[tuple[int, int], int] = {}

    def hops(self, a: int, b: int) -> int:
        """The fewest links between them, in either direction. The centre or an unlinked peer counts as 1."""
        if (a, b) not in self._hops:
            self._hops[a, b] = self._hops[b, a] = self._search(a, b)
        return self._hops[a, b]

    def _search(self, a: int, b: int) -> int:
        seen, front, hops = {a}, {a}, 0
        while front and CENTRE not in (a, b):
            if b in front:
                return hops
            front = {there for here in front for there in self._neighbours[here]} - seen
            seen |= front
            hops += 1
        return 1

    def impairment(self, sender: int, peers: Iterable[int]) -> list[ImpairedPeer]:
        """The rows of the sender's `Impairment`. Messages to the centre are impaired like any other."""
        rows, default = [], self._scenario.impairment
        for peer in {*peers, CENTRE} - {sender}:
            special = self._special.get(frozenset((sender, peer)))
            delay, jitter, loss = (
                getattr(default, key) if getattr(special, key, None) is None else getattr(special, key)
                for key in ("delay_ms", "jitter_ms", "loss")
            )
            if delay or jitter or loss:
                hops = self.hops(sender, peer) if default.per_hop else 1
                name = json.dumps([self._scenario.run.seed, self._ids[sender], self._ids[peer]])
                key = hashlib.sha256(name.encode()).digest()[:16]
                rows.append(
                    ImpairedPeer(
                        peer, key, hops * delay / 1e3, hops * jitter / 1e3, 1.0 - (1.0 - loss) ** hops
                    )
                )
        return sorted(rows)
