"""The content of advice.json. docs/advice.md defines the keys."""

from typing import Literal, TypedDict

FORMAT = 1
FILE_NAME = "advice.json"
TIED = "cannot be told from it"  # a verdict


class Figures(TypedDict):
    """Of one run."""

    efficiency: float | None
    flow_outage: float | None
    deadline_miss: float | None
    update_ms: float | None  # the median
    seconds: float
    channel_changes: int
    status: str


class Means(TypedDict):
    """Of one rule at one period, over the seeds that it ran."""

    algorithm: str
    period_ms: float
    seeds: int
    efficiency: float | None
    flow_outage: float | None
    deadline_miss: float | None
    intervals: dict[str, float | None]
    loss_ratio: float | None  # to the advised choice's loss, on the same seeds
    messages_per_s: float | None
    bytes_per_s: float | None
    verdict: str


class Split(TypedDict):
    """Shares of the optimal rates. The last three add up to the first."""

    total: float
    latency: float
    period: float
    rule: float


class Improvement(TypedDict):
    """What happens if one link had no delay, or one machine were twice as fast."""

    kind: Literal["link", "machine"]
    name: str
    pairs: list[list[str | None]]  # of the nodes that a link joins. None is the coordinator
    delay_ms: float | None  # of a link, one way
    loss_cut: float  # as a share of the loss
    algorithm: str  # this and the next are the advised ones, unless others are then better
    period_ms: float


class WayTimes(TypedDict):
    a: str | None
    b: str | None
    link: str
    least_ms: float
    median_ms: float
    longest_ms: float
    probes: int


class ProcessTimes(TypedDict):
    node: str | None
    host: str
    cores: int
    update_ms: dict[str, float]  # by rule


class Advice(TypedDict):
    format: int
    status: Literal["complete", "unconfirmed", "degraded"]
    scenario: str
    algorithm: str
    period_ms: float
    outage_target: float | None
    target_held: bool | None
    predicted: Figures
    confirmed: Figures | None
    agrees: bool | None
    long_run: Means
    nearly_as_good: Means
    loss: Split
    improvements: list[Improvement]
    channel_changes: int | None  # in the advised choice's replays. None on a static channel
    seconds: float
    slot_ms: float
    shortest_ms: dict[str, float]
    candidates: list[Means]
    ways: list[WayTimes]
    processes: list[ProcessTimes]
    answer: list[str]
    warnings: list[str]
