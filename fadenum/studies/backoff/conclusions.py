"""What a search for the smallest backoff found, and its cost in utility: the content of backoff.json."""

import math
from typing import Literal, NotRequired, TypedDict

from fadenum.studies.backoff.search import (
    KEY,
    MARGIN,
    TARGET,
    BackoffPlan,
    is_backoff,
    lacks_events,
    meets,
    share,
)
from fadenum.studies.common.results import Group, SweepResult
from fadenum.studies.common.statistics import events_needed

SPARE = 1.2  # other seeds may see fewer events
FEW_EVENTS = 20  # too few to tell their rate by


class Means(TypedDict):
    """Over the complete seeds of one backoff. NAME_ci95 is half the 95% interval of NAME."""

    seeds: list[int]
    diverged: int
    events: int | None  # None where nothing is random, and in a study of version 0.1.0
    efficiency: float | None
    efficiency_ci95: float | None
    flow_outage: float | None
    flow_outage_ci95: float | None
    outage: float | None
    outage_ci95: float | None
    delivered_utility: float | None
    delivered_utility_ci95: float | None
    optimal_utility: float | None
    optimal_utility_ci95: float | None


class Tried(Means):
    backoff: float


class Alternative(Means):
    """A fixed margin or an outage target, on the seeds of the search. The gain is over `flow_backoff`."""

    key: str
    value: float
    met: bool
    efficiency_gain: float | None
    efficiency_gain_ci95: float | None


class Shortage(TypedDict):
    """The events that were seen and are needed, and the slots, or else the seeds, that would do."""

    events: int
    events_needed: int | None
    slots_needed: int | None
    seeds_needed: int | None


class Found(TypedDict):
    """The cost and the checks are there if a backoff was found. The report adds its sentences."""

    format: int
    status: Literal["complete", "interrupted"]
    target: float
    family: str | None
    backoff: float | None
    met: bool
    too_little_evidence: Shortage | None
    utility_cost: NotRequired[float | None]
    utility_cost_ci95: NotRequired[float | None]
    check: NotRequired[Means]
    check_without_backoff: NotRequired[Means]
    tried: NotRequired[list[Tried]]
    flow_backoff: NotRequired[float | None]  # the least that meets the target for the flow outage alone
    alternatives: NotRequired[list[Alternative]]
    answer: NotRequired[list[str]]
    warnings: NotRequired[list[str]]


def conclude(result: SweepResult[BackoffPlan]) -> Found:
    """`check` and the cost are of the fresh seeds, which had no part in the search."""
    plan = result.plan
    groups = {(group.point[KEY], group.point["fresh"]): group for group in result.groups if is_backoff(group)}
    backoff, metric = plan.get("backoff"), plan["figure"]
    found: Found = {
        "format": plan["format"],
        "status": "complete" if "backoff" in plan else "interrupted",
        "target": plan["target"],
        "family": plan["family"],
        "backoff": backoff,
        "met": False,
        "too_little_evidence": None,
    }
    if short := [group for group in groups.values() if lacks_events(group, plan["target"])]:
        found["too_little_evidence"] = _shortage(short[0], plan)
    if backoff is not None:
        check, without = groups[backoff, True], groups[0.0, True]
        found["met"] = meets(check, plan)
        found["utility_cost"], found["utility_cost_ci95"] = without.minus(check, "delivered_utility").saved
        found["check"], found["check_without_backoff"] = _means(check, metric), _means(without, metric)
    found["tried"] = [
        {"backoff": tried, **_means(group, metric)}
        for (tried, fresh), group in sorted(groups.items())
        if not fresh and group.complete
    ]
    enough = [k for (k, fresh), group in groups.items() if not fresh and meets(group, plan, flows_alone=True)]
    found["flow_backoff"] = min(enough, default=None)
    searched = groups.get((found["flow_backoff"], False))
    found["alternatives"] = [
        _alternative(group, key, searched, plan)
        for key in (MARGIN, TARGET)
        for group in sorted(alternatives(result, key), key=lambda group: group.point[key])
    ]
    return found


def alternatives(result: SweepResult[BackoffPlan], key: str) -> list[Group]:
    return [group for group in result.groups if group.point.get(key) is not None and group.complete]


def _alternative(group: Group, key: str, backoff: Group | None, plan: BackoffPlan) -> Alternative:
    gain, gain_ci95 = group.minus(backoff, "efficiency").saved if backoff else (None, None)
    return {
        "key": key,
        "value": group.point[key],
        "met": meets(group, plan, flows_alone=True),
        **_means(group, plan["figure"]),
        "efficiency_gain": gain,
        "efficiency_gain_ci95": gain_ci95,
    }


def _shortage(group: Group, plan: BackoffPlan) -> Shortage:
    events, needed = group.events, events_needed(plan["target"])
    expected = events
    if plan["channel"] == "ring" and events < FEW_EVENTS:
        counted = plan["seeds"] * 0.9 * plan["slots"]  # a longer run has a longer warm-up
        expected = min(counted / plan["sojourn_slots"], FEW_EVENTS)
    factor = SPARE * needed / expected if expected else math.inf
    return {
        "events": int(events),
        "events_needed": _whole(needed),
        "slots_needed": _whole(factor * plan["slots"]),
        "seeds_needed": None if group.source == "trace" else _whole(factor * plan["seeds"]),
    }


def _whole(count: float) -> int | None:
    return math.ceil(count) if math.isfinite(count) else None


def _means(group: Group, metric: str) -> Means:
    efficiency, efficiency_ci95 = group["efficiency"].saved
    flow_outage, flow_outage_ci95 = share(group, "flow_outage").saved
    outage, outage_ci95 = share(group, metric).saved
    delivered, delivered_ci95 = group["delivered_utility"].saved
    optimal, optimal_ci95 = group["optimal_utility"].saved
    return {
        "seeds": [run["seed"] for run in group.runs],
        "diverged": len(group.runs) - len(group.complete),
        "events": _whole(group.events),
        "efficiency": efficiency,
        "efficiency_ci95": efficiency_ci95,
        "flow_outage": flow_outage,
        "flow_outage_ci95": flow_outage_ci95,
        "outage": outage,
        "outage_ci95": outage_ci95,
        "delivered_utility": delivered,
        "delivered_utility_ci95": delivered_ci95,
        "optimal_utility": optimal,
        "optimal_utility_ci95": optimal_ci95,
    }
