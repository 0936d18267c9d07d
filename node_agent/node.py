"""A node: the state machine for the setup that the coordinator sends, and its deadlines."""

import numpy as np

from node_agent import plugins
from node_agent.impairment import Impairment
from node_agent.kinds import build_share
from node_agent.machine import Machine, Outgoing
from node_agent.radio import LAYERS
from node_agent.rules.base import Start
from node_agent.rules.feasible import Feasible
from node_agent.rules.mail import CENTRE
from node_agent.setup import NodeSetup

__all__ = ["CENTRE", "Machine", "Node", "Outgoing", "deadline_s"]

DEADLINE = 0.9  # of the period; the rest is for the last stage and the report


def deadline_s(period_s: float, exchange: int, exchanges: int) -> float:
    """How long after its tick a real-time node stops waiting in an exchange."""
    return DEADLINE * period_s * (exchange + 1) / exchanges


class Node(Machine):
    """Its rule is looked up, never loaded."""

    def __init__(self, setup: NodeSetup) -> None:
        kind = plugins.find_same("rule", setup["rule"], setup["module"])
        share = build_share(setup["share"], setup["index"], "feasible" in setup)
        gains = np.array(setup["gains"], dtype=float)
        share.set_gains(gains[: len(share.conditions)])
        rule = kind(share, Start(setup["start"]), setup["options"])
        if spec := setup.get("feasible"):
            layer = LAYERS[setup["share"]["block"]["kind"]]
            rule = Feasible(rule, spec, gains, layer.receiver(spec, share.lossy), layer.transmitter(spec))
        super().__init__(setup["index"], rule, Impairment(setup["impairment"]))
