"""The content of measurement.json. Processes are numbered as the nodes are, and the last is the coordinator.

A distribution is a list of values that are equally likely.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from coordinator.reading import Number, Section, Whole
from coordinator.scenario import Scenario
from coordinator.scenario.sections import Impairment, Milliseconds
from node_agent.node import CENTRE

FORMAT = 1
# What may follow a rule's name in a `work_key`, and keys of [algorithm] that give such work.
TARGET, FEASIBLE = " with an outage target", " with algorithm.feasible"
KINDS: dict[str, dict[str, object]] = {"": {}, TARGET: {"outage_target": 0.01}, FEASIBLE: {"feasible": True}}

Factors = Annotated[tuple[Annotated[Number, Field(ge=0, le=1e6)], ...], Field(min_length=1)]


class Process(Section):
    node: str | None
    machine: str  # as a sentence names it
    host: str  # processes with the same one share its cores
    cores: Whole = Field(ge=1)


class Way(Section):
    """Between two processes, in either direction, while both are idle. It includes their handling of it."""

    a: Whole = Field(ge=0)
    b: Whole = Field(ge=CENTRE)
    delay_ms: Annotated[tuple[Milliseconds, ...], Field(min_length=1)]
    probes: Whole

    @property
    def median_ms(self) -> float:
        return sorted(self.delay_ms)[len(self.delay_ms) // 2]


class Work(Section):
    """The CPU time of one process under one rule."""

    update_ms: Milliseconds = 0.0  # all of it, for one update of the run that was measured
    loop_ms: Milliseconds = 0.0  # for each message that it reads or sends, in its main thread
    transport_ms: Milliseconds = 0.0  # the same, in ZeroMQ's
    # For each stage: for running it, for having any Newton step, and for each step.
    stages_ms: tuple[tuple[Milliseconds, Milliseconds, Milliseconds], ...] = ()
    gains_ms: Milliseconds = 0.0  # for taking in new gains
    spread: Factors = (1.0,)  # of the time of an event's stages

    def mean_ms(self, first: int, steps: list[int], new_gains: bool) -> float:
        """Of the stages from `first` on, which took these Newton steps."""
        total = self.gains_ms if new_gains and not first else 0.0
        for (running, stepping, each), count in zip(self.stages_ms[first:], steps, strict=False):
            total += running + stepping + each * count if count else running
        return total

    def scaled(self, factor: float) -> "Work":
        return Work(
            update_ms=factor * self.update_ms,
            loop_ms=factor * self.loop_ms,
            transport_ms=factor * self.transport_ms,
            stages_ms=tuple((factor * a, factor * b, factor * c) for a, b, c in self.stages_ms),
            gains_ms=factor * self.gains_ms,
            spread=self.spread,
        )


class Measurement(Section):
    format: Whole = FORMAT
    local: StrictBool  # its nodes were started by the command that measured, and on its machine
    network: str
    impairment: Impairment  # in force then. The ways leave it out
    processes: tuple[Process, ...]
    ways: tuple[Way, ...]
    work: dict[str, tuple[Work, ...]] = Field(min_length=1)  # by `work_key`, for each process
    # The same at too short a period, where no process sleeps.
    overload: dict[str, tuple[Work, ...]] = Field(default={})
    estimated: tuple[str, ...] = ()  # the keys of `work` that the cluster did not run
    warnings: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _fits_processes(self) -> Self:
        nodes = len(self.processes) - 1
        if any(len(work) != nodes + 1 for work in (*self.work.values(), *self.overload.values())):
            raise ValueError("each rule's work needs an entry for each process")
        ticks = {way.a for way in self.ways if way.b == CENTRE}
        if ticks != set(range(nodes)) or any(max(way.a, way.b) >= nodes for way in self.ways):
            raise ValueError("the ways must join the processes, and each node to the coordinator")
        return self

    def full_period_ms(self, key: str) -> float:
        return full_period_ms(self.processes, self.work[key])

    def work_in(self, scenario: Scenario) -> tuple[Work, ...]:
        key = work_key(scenario)
        overloaded = scenario.run.period_ms < self.full_period_ms(key)
        return self.overload[key] if overloaded and key in self.overload else self.work[key]


def host_ms(processes: Sequence[Process], work: Sequence[Work]) -> dict[str, float]:
    """For how long an update keeps each host's cores busy, or its busiest process if that is longer."""
    shared: defaultdict[str, float] = defaultdict(float)
    for process, each in zip(processes, work, strict=True):
        shared[process.host] += each.update_ms / process.cores
    for process, each in zip(processes, work, strict=True):
        shared[process.host] = max(shared[process.host], each.update_ms)
    return dict(shared)


def full_period_ms(processes: Sequence[Process], work: Sequence[Work]) -> float:
    """The shortest period that the cores can keep."""
    return max(host_ms(processes, work).values())


def work_key(scenario: Scenario) -> str:
    """What decides how much a node of a given network computes."""
    algorithm = scenario.algorithm
    return algorithm.name + (TARGET if algorithm.outage_target else FEASIBLE if algorithm.feasible else "")


def network_of(scenario: Scenario) -> str:
    """What a measurement holds for, besides the nodes' ids. Fading, SNRs and weights may differ."""
    hops = sum(len(flow.path) - 1 for flow in scenario.flows)
    return (
        f"{scenario.problem.name} with links: {len(scenario.links)}, subbands: {scenario.subbands}, "
        f"flows: {len(scenario.flows)}, hops: {hops}"
    )
