"""What the engines and the analysis need of any problem."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from coordinator.model.optimum import Optimum, Solver
from coordinator.model.pairs import Pairs
from coordinator.scenario import Scenario
from coordinator.scenario.schedule import Schedule
from node_agent.arrays import Floats, Ints, Mask
from node_agent.kinds import build_shared
from node_agent.problem.block import Block, Shared
from node_agent.problem.specs import BlockSpec, SharedSpec
from node_agent.rules import rule_class
from node_agent.rules.base import StagedRule
from node_agent.setup import NodeSetup

CARRIED = 0.99  # of what its source sends; a flow with less is in outage


@dataclass
class Part:
    """One node's place in the whole. Variables are indices into y, links are indices into the scenario."""

    block: BlockSpec
    own: Ints  # the block's variables
    copies: list[int]
    shared: dict[int, SharedSpec]  # the shared variables that it owns
    links: list[int]  # whose gains it learns
    tells: dict[int, list[int]] = field(default_factory=dict)  # peer: places in `own`
    switched: dict[int, int] = field(default_factory=dict)  # its flows that come and go: place in `shared`


class Model(ABC):
    """Arrays of several slots have the slot first: y is (slots, size), gains (slots, links, subbands).

    Where nodes and solvers take gains, those may be *conditions*: the gains, flat, and then for each flow of
    `schedule.switched` a 1 if it is active, or a 0. Without those numbers every flow is active.
    """

    size: int
    rate_ids: tuple[str, ...]
    rates: Ints  # their places in y
    has_rates = True  # else `rates` stands for all of a user's variables
    stake: float | None = None  # see `Block.stake`
    constraints: list[tuple[str, str]]  # (family, label), in the order of `slack`
    mbps_per_nat: float | None = None  # where the rates are known to be in nats, and there is a bandwidth

    def __init__(self, scenario: Scenario, epsilon: float) -> None:
        self.scenario, self.epsilon = scenario, epsilon
        self.scaled = scenario.algorithm.regularization is None  # then `epsilon` is the most for any variable
        self.nodes = tuple(node.id for node in scenario.nodes)
        self.index = {node: index for index, node in enumerate(self.nodes)}
        self.feasible = scenario.algorithm.feasible
        self.schedule = Schedule(scenario)
        self.pairs = Pairs(scenario, self.index)
        self.hops: Callable[[int, int], int] = self.pairs.hops
        self._solvers: dict[float, Solver] = {}

    def __getstate__(self) -> dict[str, object]:
        """Compiled objects cannot be pickled, so those that a model keeps are made anew."""
        return vars(self) | {"_solvers": {}}

    @abstractmethod
    def _parts(self) -> list[Part]: ...

    @abstractmethod
    def whole(self, epsilon: float, backoff: float) -> Block:
        """All of y as one block without copies."""

    @abstractmethod
    def cold(self) -> Floats: ...

    @abstractmethod
    def mild_gains(self) -> Floats:
        """Gains at which the optimum is easy to find."""

    @abstractmethod
    def slack(self, y: Floats, gains: Floats) -> Floats:
        """Each constraint's g at K = 0, in inner units: negative where it is broken."""

    @abstractmethod
    def utility(self, y: Floats, gains: Floats, active: Mask | bool = True) -> Floats:
        """In the user's weights, of the rates that are `active`."""

    @abstractmethod
    def deliver(self, y: Floats, gains: Floats) -> Floats:
        """y cut down to what the network can carry."""

    @abstractmethod
    def efficiency(self, delivered: Floats, optimal_rates: Floats, gains: Floats) -> Floats:
        """The ρ in [0, 1] for which ρ × the optimal rates have the utility of the rates in `delivered`."""

    @abstractmethod
    def stopped_by(self, node: int) -> Ints:
        """The places in y of what is neither sent nor carried while this node is lost."""

    def check_rule(self, rule: type[StagedRule]) -> None:  # noqa: B027
        """Raise `InputError` if the rule cannot run on this network."""

    def failures(self, y: Floats, gains: Floats, slots: Ints, stale: Mask, lost: Iterable[int]) -> Floats:
        """For each node, three means over these instants, of the flows on its incoming links:

        - those that lost data to fading,
        - those that lost data to an old allocation: their link was sent more than it had been given, or the
          node failed to decode while one of its links repeated an offer, which `stale` marks,
        - all of them, each as 1/its hops.

        So if each receiver holds the first two to a share of the third, `flow_outage` is at most that share.
        Only a model that can hold an outage target has it.
        """
        raise NotImplementedError

    def least_margin(self, y: Floats, gains: Floats) -> float:
        """Of one slot: the least slack among the constraints on which a backoff is one."""
        return float(self.slack(y[None], gains[None]).min(initial=np.inf))

    def scheduled(self, y: Floats, slots: Ints) -> Floats:
        """y in these slots with 0 for what the schedule stops, whether its node knows yet or not."""
        return y

    def conditions(self, gains: Floats, slots: Ints) -> Floats:
        """A row for each of these slots."""
        flat, switched = gains.reshape(len(gains), -1), self.schedule.switched
        return np.hstack([flat, self.schedule.active(slots)[:, switched]]) if switched else flat

    def told(self) -> dict[tuple[int, int], Ints]:
        """By (receiver, transmitter), the places in y that count only once the transmitter has its powers."""
        return {}

    @abstractmethod
    def allocation(self, y: Floats) -> dict[str, Floats]:
        """The arrays, other than the rates, that an export shows, in the user's units and order."""

    def labels(self, array: str) -> tuple[str, ...]:
        """The ids along the second axis of an exported array."""
        return (
            self.rate_ids
            if array.endswith(("rate", "rate_mbps"))
            else tuple(link.id for link in self.scenario.links)
        )

    @cached_property
    def parts(self) -> list[Part]:
        return self._parts()

    @cached_property
    def iterated(self) -> list[Ints]:
        """For each node, the places in y of its rule's values."""
        return [np.array([*part.own, *part.shared], dtype=np.intp) for part in self.parts]

    @cached_property
    def owned(self) -> list[Ints]:
        """For each node, the places in y of the values that it reports."""
        return self.iterated

    @cached_property
    def _owner(self) -> dict[int, int]:
        return {variable: node for node, part in enumerate(self.parts) for variable in part.shared}

    @cached_property
    def _ties(self) -> list[list[tuple[int, int]]]:
        """For each node, (place among its shared variables, holder), in the order of the holders' copies."""
        place = {variable: at for part in self.parts for at, variable in enumerate(part.shared)}
        ties: list[list[tuple[int, int]]] = [[] for _ in self.parts]
        for holder, part in enumerate(self.parts):
            for variable in part.copies:
                ties[self._owner[variable]].append((place[variable], holder))
        return ties

    @cached_property
    def _hears(self) -> dict[int, list[tuple[int, int]]]:
        hears = defaultdict(list)
        for node, part in enumerate(self.parts):
            for peer, places in part.tells.items():
                hears[peer].append((node, len(places)))
        return hears

    @cached_property
    def peers(self) -> list[tuple[int, ...]]:
        """For each node, the others with which it shares a variable."""
        return [
            tuple(sorted(({holder for _, holder in ties} | {self._owner[v] for v in part.copies}) - {node}))
            for node, (part, ties) in enumerate(zip(self.parts, self._ties, strict=True))
        ]

    @cached_property
    def gain_cells(self) -> list[Ints]:
        """For each node, the places in the conditions that it may know."""
        subbands, links = self.scenario.subbands, len(self.scenario.links)
        return [
            np.append(
                np.array(part.links, dtype=np.intp)[:, None] * subbands + np.arange(subbands),
                links * subbands + np.searchsorted(self.schedule.switched, list(part.switched)),
            )
            for part in self.parts
        ]

    def _complete(self, gains: Floats) -> Floats:
        absent = len(self.scenario.links) * self.scenario.subbands + len(self.schedule.switched) - gains.size
        return np.append(gains, np.ones(absent)) if absent else gains.ravel()

    def local_gains(self, gains: Floats) -> list[Floats]:
        flat = self._complete(gains)
        return [flat[cells] for cells in self.gain_cells]

    def solver(self, backoff: float = 0.0) -> Solver:
        if backoff not in self._solvers:
            whole, mild = partial(self.whole, backoff=backoff), self._complete(self.mild_gains())
            self._solvers[backoff] = Solver(whole, self.epsilon, self.scaled, self.rates, self.cold(), mild)
        return self._solvers[backoff]

    def optimum(self, gains: Floats, near: Optimum | None = None) -> Optimum:
        """The target of the metrics, which has no backoff. `near` is that of a similar channel."""
        return self.solver().optimum(gains, near)

    def saddle(self, gains: Floats, backoff: float = 0.0) -> Floats:
        """y*, the point that the rules approach."""
        return self.solver(backoff).optimum(gains, exact=False).saddle

    def start(self, gains: Floats) -> Floats:
        cold = self.scenario.run.start == "cold"
        return self.cold() if cold else self.saddle(gains, self.scenario.algorithm.backoff)

    def setup(self, node: int, y: Floats, gains: Floats) -> NodeSetup:
        """All that a node is told, as plain data. Of y and the gains, it holds only the node's share."""
        part, algorithm = self.parts[node], self.scenario.algorithm
        setup: NodeSetup = {
            "index": node,
            "rule": algorithm.name,
            "module": rule_class(algorithm.name).__module__,
            "options": dict(algorithm.options),
            "share": {
                "block": part.block,
                "shared": list(part.shared.values()),
                "ties": self._ties[node],
                "copy_owners": [self._owner[variable] for variable in part.copies],
                "tells": sorted(part.tells.items()),
                "hears": self._hears.get(node, []),
                "gains": len(self.gain_cells[node]),
                "lossy": self.pairs.lossy,
                "scaled": self.scaled,
                "stake": self.stake,
            },
            "gains": self._complete(gains)[self.gain_cells[node]].tolist(),
            "start": {
                "values": y[self.iterated[node]].tolist(),
                "copies": y[part.copies].tolist(),
                "scales": self._scales(part.copies, y),
            },
            "impairment": self.pairs.impairment(node, self.peers[node]),
        }
        if part.switched:
            setup["share"]["switched"] = list(part.switched.values())
        return setup

    def _built(self, variable: int) -> Shared:
        return build_shared(self.parts[self._owner[variable]].shared[variable])

    def _scales(self, variables: Sequence[int], y: Floats) -> list[float]:
        """σ at unit gains: the owner's gains are not the holder's to know. Its first message corrects it."""
        scales = []
        for variable in variables:
            shared = self._built(variable)
            v = shared.resume(float(y[variable]))
            scales.append(shared.scale(v, shared.curvature(v)))
        return scales
