"""Builds a node's share of the problem from the plain data that the coordinator sends."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from node_agent.problem.block import Block, Shared
from node_agent.problem.share import Share
from node_agent.problem.specs import BlockSpec, SharedSpec, ShareSpec
from node_agent.problem.terms import SharedVariable, TermBlock
from node_agent.radio import LAYERS
from node_agent.radio.flows import BudgetPrice, Rate

Built = TypeVar("Built")

_SHARED: dict[str, Callable[..., Shared]] = {
    "rate": Rate,
    "power-price": BudgetPrice,
    "variable": SharedVariable,
}


def build(kind: Callable[..., Built], spec: Mapping[str, object]) -> Built:
    """A spec holds its "kind", and the arguments of that kind's class."""
    return kind(**{key: value for key, value in spec.items() if key != "kind"})


def build_block(spec: BlockSpec) -> Block:
    return build(TermBlock if spec["kind"] == "terms" else LAYERS[spec["kind"]].block, spec)


def build_shared(spec: SharedSpec) -> Shared:
    return build(_SHARED[spec["kind"]], spec)


def build_share(spec: ShareSpec, node: int, feasible: bool = False) -> Share:
    return Share(spec, node, build_block(spec["block"]), list(map(build_shared, spec["shared"])), feasible)
