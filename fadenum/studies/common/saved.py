"""What a study saves: its plan (study.json), and the outcome of each run (cells.jsonl)."""

from typing import Literal, NotRequired, TypedDict

from coordinator.reading.toml import FreeTable

Point = FreeTable  # the value of each key that the study varies
RunStatus = Literal["complete", "diverged", "failed", "pending"]


class Detail(TypedDict, total=False):
    """What a probe adds to an outcome."""

    # The probe "utilities": a value for each slot.
    slot: list[float]
    optimal_utility: list[float]
    requested_utility: list[float]
    delivered_utility: list[float]
    # The probe "held".
    held_efficiency: float
    # The probe "contraction".
    norms: list[float]
    lipschitz: float
    betas: list[float]


class Evidence(TypedDict):
    """What is left to chance in a run, and how often it struck after the warm-up."""

    source: Literal["fading", "trace", "messages", "none"]
    events: int  # channel changes; for "messages", which are lost or jitter, updates


class Outcome(TypedDict):
    """Only a complete one has metrics, whose key is "figures". One that diverged or failed has "error"."""

    status: RunStatus
    figures: NotRequired[dict[str, float | None]]
    warnings: NotRequired[list[str]]
    evidence: NotRequired[Evidence]  # version 0.1.0 saved none
    detail: NotRequired[Detail]
    error: NotRequired[str]


class Entry(Outcome):
    """A line of cells.jsonl. "key" and "code" name the cell."""

    key: str
    code: str


class PlannedRun(TypedDict):
    """One that cannot run has no cell, and is planned with its "status" and "error"."""

    point: Point
    seed: int
    key: str
    code: str
    status: NotRequired[RunStatus]
    error: NotRequired[str]


class Run(Entry):
    """A planned run, joined with its outcome."""

    point: Point
    seed: int


class Plan(TypedDict):
    """What the plans of all kinds of study have. The journal adds "format" and "version" as it saves one."""

    format: NotRequired[int]
    version: NotRequired[str]
    kind: str
    identity: NotRequired[list[object]]
    scenario: str
    seeds: int
    runs: list[PlannedRun]
    warnings: NotRequired[list[str]]  # on all its runs
