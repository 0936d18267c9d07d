"""The smallest backoff that meets an outage target, its check on fresh seeds, and other margins beside it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, pairwise, takewhile
from pathlib import Path
from typing import NamedTuple, NotRequired

from coordinator.analysis.optimum import OUTAGE_TOLERANCE
from coordinator.channel import open_channel
from coordinator.channel.measured.account import Account
from coordinator.channel.trace import trace_account
from coordinator.model import Model, build_model
from coordinator.scenario import Scenario
from coordinator.scenario.sections import LEAST_TARGET
from fadenum.studies.common.cells import Cell
from fadenum.studies.common.grid import check_vary
from fadenum.studies.common.parcel import Packer
from fadenum.studies.common.results import Group
from fadenum.studies.common.runner import open_runner, planned
from fadenum.studies.common.saved import Plan
from fadenum.studies.common.statistics import ROUNDING, Estimate, events_needed, share_at_most
from fadenum.studies.common.watchdog import CELL_TIMEOUT_S
from node_agent.arrays import Floats
from node_agent.errors import InputError
from node_agent.text import near

KEY, MARGIN, TARGET = "algorithm.backoff", "algorithm.margin_db", "algorithm.outage_target"
FIRST, LARGEST = 0.02, 1e3  # these and RESOLUTION are in units of `_scale`
PRECISION = 0.05  # of the answer
RESOLUTION = 0.001  # a tenth of what counts as an outage
RAISES = (1.1, 1.25, 1.5, 2.0)  # of a backoff that the fresh seeds do not confirm
MARGINS_DB = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
MARGIN_HALVINGS = 2
TARGET_SPAN, LARGEST_TARGET = 4.0, 0.5  # the targets that are run beside the user's, to give a curve
FORMER_EPSILONS = (1e-4, 1e-5, 1e-6, 1e-7)  # version 0.1.0 put its choice of these into the identity


class BackoffPlan(Plan):
    """It gains runs as the search goes on, and "backoff" when that has ended."""

    rule: str
    channel: str
    trace: NotRequired[Account | None]
    target: float
    family: str | None
    figure: str  # the metric of the constraints that count
    slots: NotRequired[int]
    sojourn_slots: NotRequired[float]
    backoff: NotRequired[float | None]


def share(group: Group, metric: str) -> Estimate:
    """One seed, or one trace, has no spread over seeds, so there the events alone give the interval."""
    mean = group[metric]
    if group.source == "none":
        return replace(mean, margin=mean.margin if mean.seeds > 1 else 0.0)
    if group.source and mean.seeds and (mean.seeds == 1 or group.source == "trace"):
        margin = share_at_most(mean.mean, group.events) - mean.mean
        return replace(mean, margin=max(margin, mean.margin if mean.seeds > 1 else 0.0))
    return mean


def targeted(group: Group, plan: BackoffPlan) -> list[str]:
    """`outage` has an absolute tolerance, which hides the cuts of a weak link. So flow outage counts too."""
    flows = not plan["family"] and group["flow_outage"].seeds
    return [plan["figure"], "flow_outage"] if flows else [plan["figure"]]


def is_backoff(group: Group) -> bool:
    """Else its runs have a fixed margin or an outage target."""
    return group.point.get(MARGIN) is None and group.point.get(TARGET) is None


def meets(group: Group, plan: BackoffPlan, flows_alone: bool = False) -> bool:
    """The whole 95% interval must. A mean that only just does would miss on every other fresh seed."""
    metrics = ["flow_outage"] if flows_alone else targeted(group, plan)
    return (
        len(group.complete) == len(group.runs)
        and group.events >= events_needed(plan["target"])
        and all(share(group, metric).high <= plan["target"] for metric in metrics)
    )


def lacks_events(group: Group, target: float) -> bool:
    return len(group.complete) == len(group.runs) and group.events < events_needed(target)


class Ladder(NamedTuple):
    """The values that a search may try."""

    rungs: Iterable[tuple[float, float]]  # each value to try, after the one below it from which to bisect
    between: Callable[[float, float, int], float | None]  # after so many halvings; None if that is enough


def search(is_met: Callable[[float], bool], ladder: Ladder) -> float | None:
    """Climbs until the target is met, and then bisects."""
    for low, high in ladder.rungs:
        if is_met(high):
            halvings = 0
            while low < high and (middle := ladder.between(low, high, halvings)) is not None:
                low, high = (low, middle) if is_met(middle) else (middle, high)
                halvings += 1
            return high
    return None


def backoffs(is_feasible: Callable[[float], bool]) -> Ladder:
    """They double for as long as the network has such a margin."""

    def rungs() -> Iterator[tuple[float, float]]:
        yield from ((0.0, 0.0), (0.0, FIRST))
        low = FIRST
        while 2 * low <= LARGEST and is_feasible(2 * low):
            yield low, 2 * low
            low *= 2
        # The window in which the target is met may lie between the last step and the network's limit.
        steps = (round(low * factor, 4) for factor in (1.25, 1.5, 1.75))
        yield from ((low, step) for step in steps if is_feasible(step))

    def between(low: float, high: float, _: int) -> float | None:
        return float(f"{(low + high) / 2:.3g}") if high - low > max(PRECISION * high, RESOLUTION) else None

    return Ladder(rungs(), between)


FIXED_MARGINS = Ladder(
    tuple(pairwise((0.0, *MARGINS_DB))),
    lambda low, high, halvings: (low + high) / 2 if halvings < MARGIN_HALVINGS else None,
)


def find_backoff(
    scenario: Scenario,
    target: float,
    out: Path,
    family: str | None = None,
    seeds: int = 4,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int], None] | None = None,
    cell_timeout_s: float = CELL_TIMEOUT_S,
) -> None:
    """Fills `out`, which `conclude` reads. `progress` gets the step's name and its finished runs."""
    check_vary({}, seeds)
    if not 0 <= target < 1:
        raise InputError(
            f"the outage target must be at least 0 and under 1, such as 0.05 or 5%, not {target:g}"
        )
    scenario = scenario.with_overrides({MARGIN: 0.0, TARGET: None})
    model, gains = build_model(scenario), open_channel(scenario).mean
    families = list(dict.fromkeys(name for name, _ in model.constraints))
    if family is not None and family not in families:
        raise InputError(
            f"no constraints of the family {family!r}{near(family, families)} ({', '.join(families)})"
        )
    parcel, first = Packer().pack(scenario), scenario.run.seed
    metric = f"outage_{family}" if family else "outage"

    def cells(key: str, value: float, fresh: bool) -> list[Cell]:
        numbers = range(first + fresh * seeds, first + (1 + fresh) * seeds)
        settings = {KEY: 0.0, key: value} | ({} if key == KEY else {"algorithm.feasible": True})
        return [Cell(scenario.with_overrides(settings | {"run.seed": seed}), parcel) for seed in numbers]

    def identity(epsilon: float | None) -> list[object]:
        unmoved = scenario.with_overrides({KEY: 0.0, "algorithm.regularization": epsilon})
        return [Cell(unmoved, parcel).key, target, family, seeds]

    plan: BackoffPlan = {
        "kind": "backoff",
        "identity": identity(scenario.algorithm.regularization),
        "scenario": scenario.name,
        "rule": scenario.algorithm.name,
        "channel": scenario.channel.model,
        "trace": trace_account(scenario),
        "target": target,
        "family": family,
        "figure": metric,
        "slots": scenario.run.slots,
        "sojourn_slots": scenario.channel.sojourn_slots,
        "seeds": seeds,
        "runs": [],
    }
    former = [] if scenario.algorithm.regularization else [*map(identity, FORMER_EPSILONS)]
    scale = _scale(model, gains)
    with open_runner(out, plan, jobs, scheduler, cell_timeout_s, former) as runner:

        @cache
        def measured(value: float, fresh: bool, key: str = KEY) -> Group:
            setting = f"{key.removeprefix('algorithm.')} {value:g}"
            batch, step = cells(key, value, fresh), f"{'checking' if fresh else 'trying'} {setting}"
            point = {KEY: 0.0, "fresh": fresh, MARGIN: None, TARGET: None, key: value}
            runs = [planned(cell, point) for cell in batch]
            plan["runs"] += runs
            runner.journal.write_plan(plan)
            outcomes = runner.run(
                batch, progress and (lambda done, _: progress(step, done)), keep_optima=True
            )
            if failed := [outcome for outcome in outcomes if outcome["status"] == "failed"]:
                raise InputError(f"the run with {setting} failed: {failed[0]['error']}")
            return Group(point, [{**outcome, **run} for run, outcome in zip(runs, outcomes, strict=True)])

        def scaled(units: float) -> float:
            return float(f"{units * scale:.6g}")

        def is_met(units: float, fresh: bool = False) -> bool:
            return meets(measured(scaled(units), fresh), plan)

        def is_feasible(units: float) -> bool:
            return _has_margin(model, gains, scaled(units), scale)

        def meets_for_flows(group: Group) -> bool:
            return meets(group, plan, flows_alone=True)

        found = None if lacks_events(measured(0.0, False), target) else search(is_met, backoffs(is_feasible))
        if found is not None and not lacks_events(measured(0.0, True), target):
            # The search ends where the target is only just met, so fresh seeds often need a little more.
            raised = (float(f"{(found or FIRST) * factor:.3g}") for factor in RAISES)
            steps = chain([found], takewhile(is_feasible, raised))
            found = next((step for step in steps if is_met(step, fresh=True) and is_met(step)), found)
        elif found is not None:
            measured(scaled(found), True)
        comparable = scenario.problem.is_physical_layer and not family and target >= LEAST_TARGET
        if comparable and not lacks_events(measured(0.0, False), target):
            # The others aim at the flow outage alone, so they must be set beside a backoff that does too.
            search(lambda units: meets_for_flows(measured(scaled(units), False)), backoffs(is_feasible))
            search(lambda margin: meets_for_flows(measured(margin, False, MARGIN)), FIXED_MARGINS)
            for aim in (target, target / TARGET_SPAN, target * TARGET_SPAN):
                if aim == target or LEAST_TARGET <= aim <= LARGEST_TARGET:
                    measured(aim, False, TARGET)
        plan["backoff"] = None if found is None else scaled(found)
        runner.journal.write_plan(plan)


def _scale(model: Model, gains: Floats) -> float:
    """1, or the power of ten above the least optimal rate: a margin must be small beside what it guards."""
    rates = model.saddle(gains)[model.rates]
    return float(10.0 ** math.ceil(math.log10(rates[rates > ROUNDING].min(initial=1.0))))


def _has_margin(model: Model, gains: Floats, backoff: float, scale: float) -> bool:
    """Whether the optimum at the mean gains keeps it, and still sends: silence has no outage.

    The regularised problem has a solution either way.
    """
    y = model.saddle(gains, backoff)
    least = model.least_margin(y, gains)
    silent = len(y[model.rates]) and y[model.rates].max() < RESOLUTION * scale
    return bool(least > backoff / 2 - OUTAGE_TOLERANCE * scale and not silent)
