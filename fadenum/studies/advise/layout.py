"""Which periods are worth a replay, in slots of what length, and how long a replay may be."""

import math
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import thread_time

from coordinator.engine.hangs import hangs_named
from coordinator.engine.timed import run_timed
from coordinator.measurement import Measurement, work_key
from coordinator.model import build_model
from coordinator.scenario import Scenario
from coordinator.scenario.schedule import Schedule
from fadenum.cost import estimate
from fadenum.runs import record_run
from fadenum.studies.advise.request import Request
from fadenum.studies.latency.plan import available_slots, keeps_its_slot, plan

# Periods in ms, or in a trace's rows. Only a rule's shortest one comes from the fine steps.
STEPS = tuple(step * 10**power for power in range(7) for step in (1, 2, 5))
FINE_STEPS = tuple(
    sorted({*STEPS, 3, *(step * 10**power for power in range(6) for step in (15, 25, 30, 40, 70))})
)
LONGEST_MS, FEWEST_PERIODS = 200.0, 3
MOST_LOAD = 0.85  # of a host's cores. Beyond it a little other work tips the cluster into overload
SLOTS_PER_PERIOD, DEAR_SLOTS_PER_PERIOD = 20, 4  # the latter where each slot costs an optimum
FEWEST_UPDATES, FEWEST_CHANGES, MOST_SECONDS = 10, 5, 60.0  # of a replay
# A whole study costs about as much as so many replays of its dearest choice, and so many paths' optima.
REPLAYS, PATHS = 50, 8
PILOT_UPDATES = 30
MOST_WORKERS = 8  # that make a replay longer. Further ones go to more seeds


@dataclass(frozen=True)
class Layout:
    periods_ms: dict[str, list[float]]  # by rule, longest first
    shortest_ms: dict[str, float]  # by rule: see `shortest_ms`
    least_ms: float  # below which the budget allowed no period
    possible_ms: list[float]  # for a faster cluster
    slot_ms: float
    seconds: float


def shortest_ms(measurement: Measurement, scenario: Scenario) -> float:
    """The shortest period that the cluster's cores can be trusted to keep."""
    return measurement.full_period_ms(work_key(scenario)) / MOST_LOAD


def lay_out(request: Request, measurement: Measurement, workers: int, least_ms: float = 0.0) -> Layout:
    scenario, given = request.scenario, sorted({*map(float, request.periods_ms)}, reverse=True)
    floors = {rule: shortest_ms(measurement, under) for rule, under in request.rules.items()}
    unit_ms = scenario.run.slot_ms if keeps_its_slot(scenario) else 1.0
    steps, fine = ([float(f"{step * unit_ms:.9g}") for step in some] for some in (STEPS, FINE_STEPS))
    if given:
        periods = {rule: [p for p in given if p >= floor] or given[:1] for rule, floor in floors.items()}
        needed_ms = given[0]
    else:
        firsts = {r: next((p for p in fine if p >= max(ms, least_ms)), fine[-1]) for r, ms in floors.items()}
        needed_ms = max([*firsts.values(), *[p for p in steps if p >= min(firsts.values())][:FEWEST_PERIODS]])
        longer = [p for p in steps[::-1] if p <= max(needed_ms, LONGEST_MS)]
        periods = {rule: [*(p for p in longer if p > first), first] for rule, first in firsts.items()}
    tried = sorted({p for some in periods.values() for p in some})
    slot_ms = _slot_ms(scenario, tried)
    if not (seconds := request.seconds):
        ring_s = scenario.channel.sojourn_slots * scenario.run.slot_s * (scenario.channel.model == "ring")
        seconds = _affordable_s(request, measurement, periods, slot_ms, workers)
        wanted_s = FEWEST_CHANGES * ring_s
        if seconds < wanted_s and not (given or least_ms):  # slow fading, for which long periods will do
            return lay_out(request, measurement, workers, tried[0] * wanted_s / seconds)
        own_s = scenario.run.slots * scenario.run.slot_s  # for which a schedule was written
        seconds = float(f"{min(seconds, own_s if has_schedule(scenario) else MOST_SECONDS):.2g}")
        seconds = max(seconds, 0.0 if given else wanted_s, FEWEST_UPDATES * needed_ms / 1e3)
        seconds = min(seconds, available_s(scenario, slot_ms))
    if not given:
        longest_ms = max(1e3 * seconds / FEWEST_UPDATES, min(needed_ms, 1e3 * seconds / 2))
        periods = {rule: [p for p in some if p <= longest_ms] or some[-1:] for rule, some in periods.items()}
    possible = [p for p in given or fine if math.isclose(p / slot_ms, max(1, round(p / slot_ms)))]
    return Layout(periods, floors, least_ms, possible, slot_ms, seconds)


def has_schedule(scenario: Scenario) -> bool:
    return bool(Schedule(scenario))


def available_s(scenario: Scenario, slot_ms: float) -> float:
    return available_slots(scenario, slot_ms) * slot_ms / 1e3


def _slot_ms(scenario: Scenario, periods_ms: list[float]) -> float:
    """The latency study's, or a longer one if that still cuts the shortest period finely enough."""
    usual_ms = plan(scenario.with_overrides({"channel.loop": True}), periods_ms)[0].run.slot_ms
    if keeps_its_slot(scenario):
        return usual_ms
    model = scenario.channel.model
    longest_ms = periods_ms[0] / (SLOTS_PER_PERIOD if model in ("ring", "static") else DEAR_SLOTS_PER_PERIOD)
    if model in ("ring", "rayleigh"):  # whose chains may not allow a longer one than the scenario's
        longest_ms = min(longest_ms, scenario.run.slot_ms)
    common_ms = math.gcd(*(round(10 * period) for period in periods_ms)) / 10
    return max(usual_ms, common_ms / math.ceil(common_ms / longest_ms - 1e-9))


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
    optima_s = (estimate(build_model(sample))["analysis_s"] or 0.0) / (sample.run.slots * sample.run.slot_s)
    each_s = REPLAYS * _pilot_s(sample, measurement) + PATHS * optima_s  # for a second of each replay
    return request.budget_s * min(workers, MOST_WORKERS) / each_s


def _pilot_s(sample: Scenario, measurement: Measurement) -> float:
    """What a second of replay takes here. From cold, which allows for its analysis too."""
    slots = min(sample.run.slots, PILOT_UPDATES * sample.run.update_period)
    model = build_model(sample.with_overrides({"run.start": "cold", "run.slots": slots, "run.warmup": 0}))
    with (
        tempfile.TemporaryDirectory(prefix="fadenum-") as scratch,
        hangs_named(model.nodes, sample.run.hung_after_s),
    ):
        began = thread_time()
        record_run(model, Path(scratch), partial(run_timed, measurement=measurement), None)
        return (thread_time() - began) / (slots * sample.run.slot_s)
