"""All that a node is told before a run, as plain data. docs/wire.md explains each key."""

from typing import NotRequired, TypedDict

from node_agent.impairment import ImpairedPeer
from node_agent.problem.specs import FeasibleSpec, ShareSpec
from node_agent.rules.base import StartSpec


class NodeSetup(TypedDict):
    index: int
    rule: str
    module: str
    options: dict[str, object]
    share: ShareSpec
    gains: list[float]
    start: StartSpec
    impairment: list[ImpairedPeer]
    feasible: NotRequired[FeasibleSpec]
