"""Runs rules at periods in virtual time, on the study's workers."""

from collections.abc import Callable, Iterable, Sequence
from time import monotonic
from typing import NamedTuple

from coordinator.scenario import Scenario
from fadenum.studies.advise.layout import Layout, has_schedule
from fadenum.studies.advise.request import Request
from fadenum.studies.common.cells import Cell
from fadenum.studies.common.parcel import Packer
from fadenum.studies.common.results import Group
from fadenum.studies.common.runner import Runner, planned
from fadenum.studies.latency.plan import plan

LEARNING = 0.3  # the share of a run that is its warm-up, under an outage target


class Choice(NamedTuple):
    rule: str
    period_ms: float

    def __str__(self) -> str:
        return f"{self.rule} at {self.period_ms:g} ms"


class Replays:
    """Runs choices on seeds that count up from the scenario's. One seed is one channel path for all."""

    def __init__(self, request: Request, layout: Layout, runner: Runner) -> None:
        self.request, self.layout, self._runner = request, layout, runner
        self._spent_s, self._updates = 0.0, 0
        self.show: Callable[[], None] = lambda: None  # called several times a second

    def scenario(self, choice: Choice, seed: int, seconds: float | None = None) -> Scenario:
        base, layout = self.request.rules[choice.rule], self.layout
        timed = plan(base, [choice.period_ms], seconds or layout.seconds, layout.slot_ms)[0]
        settings: dict[str, object] = {"run.seed": (base.run.seed + seed) % 2**63}
        if base.channel.model == "static" and not has_schedule(base):  # only the start is left to judge
            settings |= {"run.start": "cold", "run.warmup": 0}
        elif self.request.target:
            settings["run.warmup"] = int(LEARNING * timed.run.slots)
        return timed.with_overrides(settings)

    def cells(
        self,
        choice: Choice,
        seeds: Iterable[int],
        packer: Packer,
        changes: dict[str, object] | None = None,
        probe: str = "",
    ) -> list[Cell]:
        scenarios = (self.scenario(choice, seed).with_overrides(changes or {}) for seed in seeds)
        return [Cell(scenario, packer.pack(scenario), probe) for scenario in scenarios]

    def time_for(self, choices: Iterable[Choice]) -> float:
        """How long one seed of these would take, at the pace so far."""
        updates = sum(1e3 * self.layout.seconds / choice.period_ms for choice in choices)
        return updates * self._spent_s / max(self._updates, 1)

    def run(self, batches: Sequence[list[Cell]]) -> list[Group]:
        """A group for each batch."""
        cells = [cell for batch in batches for cell in batch]
        began = monotonic()
        outcomes = iter(self._runner.run(cells, lambda *_: self.show(), keep_optima=True))
        self._spent_s += monotonic() - began
        self._updates += sum(cell.scenario.run.slots // cell.scenario.run.update_period for cell in cells)
        return [Group({}, [{**planned(cell, {}), **next(outcomes)} for cell in batch]) for batch in batches]
