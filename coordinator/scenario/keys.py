"""The top level of a scenario file."""

from pydantic import Field

from coordinator.reading import Id, Section, Whole
from coordinator.scenario.sections import (
    Algorithm,
    Channel,
    Flow,
    Impairment,
    Link,
    Node,
    Problem,
    Radio,
    Run,
)

FORMAT = 1
MAX_SUBBANDS = 4096


class Keys(Section):
    """Each is valid by itself. A `Scenario` also has those that follow from others, and is consistent."""

    format: Whole = Field(default=FORMAT, ge=1, description="The version of this file format")
    name: Id = Field(default="scenario", description="Shown in results")
    subbands: Whole = Field(default=1, ge=1, le=MAX_SUBBANDS, description="Carriers that fade independently")
    nodes: tuple[Node, ...] = ()
    links: tuple[Link, ...] = Field(min_length=1)
    flows: tuple[Flow, ...] = Field(min_length=1)
    radio: Radio = Radio()
    channel: Channel = Channel()
    algorithm: Algorithm = Algorithm()
    problem: Problem = Problem()
    run: Run = Run()
    impairment: Impairment = Impairment()
