"""A node's share of the problem as plain data, which travels as msgpack. docs/wire.md explains each key."""

from collections.abc import Sequence
from typing import Literal, NotRequired, TypedDict


class RadioSpec(TypedDict):
    kind: Literal["radio"]
    subbands: int
    receivers: list[int]
    units: list[float]
    price_copies: list[int]
    rate_copies: list[list[int]]
    copies: int
    epsilon: float
    backoff: float
    hubs: NotRequired[list[int]]


class RateSpec(TypedDict):
    kind: Literal["rate"]
    weight: float
    shift: float
    alpha: float
    cap: float


class PowerPriceSpec(TypedDict):
    kind: Literal["power-price"]
    budget: float
    epsilon: float


class TermSpec(TypedDict):
    term: str
    module: str
    attributes: dict[str, object]
    variables: list[int]
    links: list[int]


class TermsSpec(TypedDict):
    kind: Literal["terms"]
    subbands: int
    ridge: list[float]
    positive: list[bool]
    utilities: list[TermSpec]
    constraints: list[TermSpec]
    epsilon: float
    backoff: float
    caps: NotRequired[list[float]]  # for the coordinator's own block only


class VariableSpec(TypedDict):
    kind: Literal["variable"]
    subbands: int
    utilities: list[TermSpec]
    ridge: float
    positive: bool
    cap: float


BlockSpec = RadioSpec | TermsSpec
SharedSpec = RateSpec | PowerPriceSpec | VariableSpec


class ShareSpec(TypedDict):
    block: BlockSpec
    shared: list[SharedSpec]
    ties: list[tuple[int, int]]  # place in `shared`, holder
    copy_owners: list[int]
    tells: Sequence[tuple[int, list[int]]]  # peer, places in the block
    hears: Sequence[tuple[int, int]]  # peer, count
    gains: int
    lossy: bool
    scaled: NotRequired[bool]
    stake: NotRequired[float | None]
    switched: NotRequired[list[int]]  # places in `shared`


FEEDBACK = 3  # the numbers that end a tick under an outage target
LinkEnds = list[tuple[int, list[int]]]  # for each link: the node at its other end, and a number for each flow


class MarginSpec(TypedDict):
    db: float
    target: float | None
    period: int
    slot_s: float | None  # None in lockstep


class FeasibleSpec(TypedDict):
    """What a node is told of its links under `algorithm.feasible`. Flows are in the scenario's order."""

    subbands: int
    backoff: float
    units: list[float]
    offers: LinkEnds  # the incoming ones, with their flows' copies
    budget: float
    grants: LinkEnds  # the outgoing ones, with their flows' sources
    granted: list[tuple[int, int]]  # in the order of each sender's grants: the sender, a place in `shared`
    margin: MarginSpec
