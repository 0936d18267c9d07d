"""The replays of a measured cluster: which periods are worth one, how long each lasts, and running them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coordinator.channel import open_channel
from coordinator.measurement import Measurement, work_key
from coordinator.model import build_model
from coordinator.scenario import Scenario
from coordinator.scenario.schedule import Schedule
from fadenum.cost import estimate
from fadenum.studies.advise.request import Request
from fadenum.studies.common.cells import Cell
from fadenum.studies.common.parcel import Packer
from fadenum.studies.common.results import Group
from fadenum.studies.common.runner import Runner, planned
from fadenum.studies.latency.plan import keeps_its_slot, plan

LADDER = tuple(step * 10**power for power in range(7) for step in (1, 2, 5))  # ms, or a trace's rows
LONGEST_MS, FEWEST_PERIODS = 200.0, 3
WORTH_A_TRY = 0.7  # of the period that fills the cores: a rule may work less than when it was measured
SLOTS_PER_PERIOD = 4  # at least, where each slot costs an optimum
FEWEST_UPDATES, MOST_SECONDS = 10, 60.0
# A whole study costs about as much as so many replays of its dearest choice, and so many paths' optima.
REPLAYS, PATHS = 40, 8
REPLAY_COST = 2.2  # with its analysis, over that of the inline engine's updates
MOST_WORKERS = 8  # that make a replay longer. Further ones go to more seeds
LEARNING = 0.3  # the share of a run that is its warm-up, under an outage target


class Choice(NamedTuple):
    rule: str
    period_ms: float

    def __str__(self) -> str:
        return f"{self.rule} at {self.period_ms:g} ms"


@dataclass(frozen=True)
class Layout:
    """`periods_ms` has, longest first, each rule's periods that its work leaves worth a try."""

    periods_ms: dict[str, list[float]]
    all_periods_ms: list[float]  # those, and one shorter if the slots allow it
    slot_ms: float
    seconds: float


def lay_out(request: Request, measurement: Measurement, workers: int) -> Layout:
    floors = {
        rule: WORTH_A_TRY * measurement.full_period_ms(work_key(scenario))
        for rule, scenario in request.rules.items()
    }
    scenario, periods = request.scenario, sorted({*map(float, request.periods_ms)})
    ladder = [
        float(f"{step * (scenario.run.slot_ms if keeps_its_slot(scenario) else 1):.9g}") for step in LADDER
    ]
    if not periods:
        possible = [period for period in ladder if period >= min(floors.values())] or ladder[-1:]
        periods = [period for n, period in enumerate(possible) if period <= LONGEST_MS or n < FEWEST_PERIODS]
    slot_ms = plan(
        scenario, periods[:1] if not request.periods_ms else periods, None, _coarse_slot_ms(scenario, periods)
    )[0].run.slot_ms

    def by_rule(periods: list[float]) -> dict[str, list[float]]:
        return {
            rule: [p for p in periods[::-1] if p >= floor] or periods[-1:] for rule, floor in floors.items()
        }

    seconds = request.seconds or _affordable_s(request, measurement, by_rule(periods), slot_ms, workers)
    needed = periods if request.periods_ms else periods[:FEWEST_PERIODS]
    if not request.seconds:
        seconds = min(max(seconds, FEWEST_UPDATES * needed[-1] / 1e3), available_s(scenario, slot_ms))
    if not request.periods_ms:
        fitting = [p for p in periods if p <= 1e3 * seconds / (2 if p in needed else FEWEST_UPDATES)]
        periods = fitting or periods[:1]
    shorter = [p for p in ladder if p < periods[0] and _is_multiple(p, slot_ms) and not request.periods_ms]
    return Layout(by_rule(periods), [*periods[::-1], *shorter[-1:]], slot_ms, seconds)


def available_s(scenario: Scenario, slot_ms: float) -> float:
    """The length of a trace that does not loop."""
    if scenario.channel.model != "trace" or scenario.channel.loop:
        return math.inf
    whole = open_channel(scenario.with_overrides({"run.slot_ms": slot_ms, "run.warmup": 0, "run.slots": 1}))
    return float(getattr(whole, "length", math.inf)) * slot_ms / 1e3


def _is_multiple(period_ms: float, slot_ms: float) -> bool:
    return math.isclose(period_ms / slot_ms, max(1, round(period_ms / slot_ms)))


def _coarse_slot_ms(scenario: Scenario, periods_ms: list[float]) -> float:
    """0 for the latency study's slot. Where the gains move in every slot, that would cost too many optima."""
    if scenario.channel.model not in ("clarke", "rayleigh", "trace"):
        return 0.0
    longest = min(
        periods_ms[0] / SLOTS_PER_PERIOD,
        scenario.run.slot_ms if scenario.channel.model == "rayleigh" else math.inf,
    )
    fitting = [slot for slot in LADDER if slot <= longest and all(_is_multiple(p, slot) for p in periods_ms)]
    return float(max(fitting, default=0))


def _affordable_s(
    request: Request,
    measurement: Measurement,
    periods_ms: dict[str, list[float]],
    slot_ms: float,
    workers: int,
) -> float:
    def load(rule: str) -> float:
        work = measurement.work[work_key(request.rules[rule])]
        return sum(each.update_ms for each in work) / periods_ms[rule][-1]

    dearest = max(periods_ms, key=load)
    sample = plan(request.rules[dearest], periods_ms[dearest][-1:], None, slot_ms)[0]
    cost, sample_s = estimate(build_model(sample)), sample.run.slots * sample.run.slot_s
    if cost["updates_s"] is None:
        return 0.0
    study_s = REPLAYS * REPLAY_COST * cost["updates_s"] + PATHS * (cost["analysis_s"] or 0.0)
    seconds = sample_s * request.budget_s * min(workers, MOST_WORKERS) / max(study_s, 1e-9)
    own = request.scenario.run  # a schedule is written for the scenario's own length
    return float(
        f"{min(seconds, own.slots * own.slot_s if has_schedule(request.scenario) else MOST_SECONDS):.2g}"
    )


def has_schedule(scenario: Scenario) -> bool:
    return bool(Schedule(scenario))


class Replays:
    """Runs choices on seeds that count up from the scenario's. One seed is one channel path for all."""

    def __init__(self, request: Request, layout: Layout, runner: Runner) -> None:
        self.request, self.layout, self._runner = request, layout, runner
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

    def run(self, batches: Sequence[list[Cell]]) -> list[Group]:
        """A group for each batch."""
        cells = [cell for batch in batches for cell in batch]
        outcomes = iter(self._runner.run(cells, lambda *_: self.show(), keep_optima=True))
        return [Group({}, [{**planned(cell, {}), **next(outcomes)} for cell in batch]) for batch in batches]
