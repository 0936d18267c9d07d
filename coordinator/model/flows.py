"""Flows over links, as every physical layer has them: routes, utilities, and who owns the rates.

y = (the receivers' variables, the rates, the prices of the budgets), with the links ordered by receiver.
Inside, the weights are divided by their mean.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from coordinator.model.base import Model, Part
from coordinator.model.efficiency import equivalent_share
from coordinator.model.incidence import Incidence
from coordinator.model.whole_network import WholeNetwork
from coordinator.scenario import Scenario
from node_agent.arrays import Floats, Ints, Mask
from node_agent.kinds import build
from node_agent.problem.block import Block
from node_agent.problem.specs import PowerPriceSpec, RateSpec
from node_agent.radio.flows import BudgetPrice, Rate

# Nats per subband, an SNR of 130 dB. A source cannot know its path's gains, so its cap does not use them.
RATE_CAP = 30.0
HIGH_RATE, STAKE_FACTOR = 14.0, 10.0


class FlowModel(Model):
    """A physical layer adds its receivers' blocks and its budgets, and calls `_place_shared`."""

    def __init__(self, scenario: Scenario, epsilon: float) -> None:
        super().__init__(scenario, epsilon)
        links, flows, subbands = scenario.links, scenario.flows, scenario.subbands
        self._incoming: list[list[int]] = [[] for _ in self.nodes]
        for number, link in enumerate(links):
            self._incoming[self.index[link.target]].append(number)
        self._order = np.array([link for incoming in self._incoming for link in incoming])
        self._place = np.argsort(self._order)
        self._sender = [self.index[link.source] for link in links]
        self._crossing: list[list[int]] = [[] for _ in links]
        for number, flow in enumerate(flows):
            for link_number in scenario.flow_links(flow):
                self._crossing[link_number].append(number)
        self._weights = np.array([flow.weight for flow in flows])
        self._shifts = np.array([float(flow.utility == "log1p") for flow in flows])
        self._alphas = np.array([flow.alpha if flow.utility == "alpha" else 1.0 for flow in flows])
        # −f″(r) r² of the flow that would care least, at a rate of 60 dB. Only an α above 1 makes it small.
        stakes = self._alphas * (HIGH_RATE * subbands) ** np.minimum(1.0 - self._alphas, 0.0) * self._weights
        self.stake: float = STAKE_FACTOR * float(stakes.min() / self._weights.mean())
        self.rate_ids, self.mbps_per_nat = tuple(flow.id for flow in flows), scenario.mbps_per_nat

    def _place_shared(self, first: int, owners: list[int], budgets: Floats) -> None:
        """The rates begin at `first` in y. Each budget has a price, which the node in `owners` sets."""
        self.rates, self._budget_owners, self._budgets = (
            first + np.arange(len(self.rate_ids)),
            owners,
            budgets,
        )
        self.size = first + len(self.rates) + len(budgets)

    @abstractmethod
    def _all_receivers(self, epsilon: float, backoff: float) -> Block:
        """One block, with a copy of every shared variable."""

    @abstractmethod
    def _receiver_parts(self) -> list[Part]:
        """For each node, without the shared variables that it owns."""

    @abstractmethod
    def _link_places(self, link: int) -> Ints:
        """Those in y of what a link's transmitter must be told."""

    def _shared_specs(self, epsilon: float, backoff: float) -> tuple[list[RateSpec], list[PowerPriceSpec]]:
        utilities = np.array([self._weights / self._weights.mean(), self._shifts, self._alphas]).T.tolist()
        cap = RATE_CAP * self.scenario.subbands
        return (
            [{"kind": "rate", "weight": w, "shift": s, "alpha": a, "cap": cap} for w, s, a in utilities],
            [
                {"kind": "power-price", "budget": b - backoff, "epsilon": epsilon}
                for b in self._budgets.tolist()
            ],
        )

    def _parts(self) -> list[Part]:
        parts, first = self._receiver_parts(), int(self.rates[0])
        rates, prices = self._shared_specs(self.epsilon, self.scenario.algorithm.backoff)
        for number, (flow, rate) in enumerate(zip(self.scenario.flows, rates, strict=True)):
            source = parts[self.index[flow.path[0]]]
            if number in self.schedule.switched:
                source.switched[number] = len(source.shared)
            source.shared[first + number] = rate
        for variable, (owner, price) in enumerate(
            zip(self._budget_owners, prices, strict=True), first + len(rates)
        ):
            parts[owner].shared[variable] = price
        return parts

    def whole(self, epsilon: float, backoff: float) -> Block:
        receivers, (rates, prices) = (
            self._all_receivers(epsilon, backoff),
            self._shared_specs(epsilon, backoff),
        )
        receivers.stake, subbands = self.stake, self.scenario.subbands
        return WholeNetwork(
            receivers,
            [build(Rate, rate) for rate in rates],
            [build(BudgetPrice, price) for price in prices],
            (self._order[:, None] * subbands + np.arange(subbands)).ravel(),
            self.schedule.switched,
        )

    @cached_property
    def _routes(self) -> Incidence:
        crossed = [at for at, link in enumerate(self._order) for _ in self._crossing[link]]
        crossing = [flow for link in self._order for flow in self._crossing[link]]
        return Incidence(np.array(crossed), np.array(crossing), len(self._order))

    @cached_property
    def _places_by_link(self) -> Ints:
        return np.array([self._link_places(link) for link in range(len(self._order))])

    def scheduled(self, y: Floats, slots: Ints) -> Floats:
        if not self.schedule:
            return y
        y = y.copy()
        y[:, self.rates] *= self.schedule.active(slots)
        y[:, self._places_by_link] *= ~self.schedule.down(slots)[..., None]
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
