"""The coordinator's side of the rule `central`: one Newton step on the whole network."""

import numpy as np

from coordinator.model import Model
from node_agent.arrays import Floats
from node_agent.impairment import Impairment
from node_agent.node import CENTRE, Machine
from node_agent.numerics.views import as_mask
from node_agent.rules.base import LARGEST_PRICE, StagedRule
from node_agent.rules.central import Central
from node_agent.rules.feasible import EXCHANGES
from node_agent.rules.mail import Mail


def make_centre(model: Model, y: Floats) -> Machine | None:
    """The machine that the nodes know as the peer `CENTRE`, or None if the rule is distributed."""
    if model.scenario.algorithm.name != Central.name:
        return None
    return Machine(
        CENTRE, _Centre(model, y), Impairment(model.pairs.impairment(CENTRE, range(len(model.nodes))))
    )


class _Centre(StagedRule):
    """It learns the gains from the nodes' messages, so `central` pays for delay and loss like any rule.

    It takes the paper's (17), y⁺ = [y + D F]⁺, with D = (−J + damping)⁻¹ over the whole network. Undamped,
    that D solves its (27), to minimise the β(D) = max_y ‖I + D J(y)‖₂ of (26), at the present y.
    """

    exchanges = Central.exchanges

    def __init__(self, model: Model, y: Floats) -> None:
        scenario = model.scenario
        self.y = y.copy()
        self._solver = model.solver(backoff=scenario.algorithm.backoff)
        self._prices, self._largest_price = as_mask(self._solver.block.is_price), LARGEST_PRICE
        self._damping = {**Central.defaults, **scenario.algorithm.options}["damping"]
        gather = {node: cells for node, cells in enumerate(model.gain_cells) if len(cells)}
        scatter = {node: places for node, places in enumerate(model.iterated) if len(places)}
        for part in model.parts:
            for transmitter, powers in part.tells.items():
                scatter[transmitter] = np.concatenate([scatter[transmitter], part.own[powers]])
        for node, part in enumerate(model.parts):
            if model.feasible and part.copies:
                scatter[node] = np.append(scatter[node], part.copies)
        self.mail = [
            Mail(0, {}, len(scenario.links) * scenario.subbands + len(model.schedule.switched), gather),
            Mail(len(y), scatter, 0, {}),
        ]
        if model.feasible:  # it keeps the nodes' deadlines
            self.exchanges += EXCHANGES
            self.mail += [Mail(0, {}, 0, {})] * EXCHANGES
        self.mail[0].inbox[:] = 1.0

    def stage(self, number: int, opening: bool) -> None:
        if number != 1:
            return
        if not opening:
            self.y = self._solver.step(np.maximum(self.mail[0].inbox, 0.0), self.y, self._damping)
        self.mail[1].outbox[:] = self.y
