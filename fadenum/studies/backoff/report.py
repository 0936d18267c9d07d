"""The report of a search for the smallest backoff."""

import math
from pathlib import Path

from coordinator.analysis.optimum import OUTAGE_TOLERANCE
from fadenum.digits import interval
from fadenum.files import write_json
from fadenum.pages import style
from fadenum.pages.page import Page
from fadenum.pages.trace import add_trace
from fadenum.studies.backoff import comparison
from fadenum.studies.backoff.conclusions import Found, Means, Shortage, conclude
from fadenum.studies.backoff.search import KEY, BackoffPlan, is_backoff, share
from fadenum.studies.common import means
from fadenum.studies.common.results import SweepResult

ANSWER_FILE = "backoff.json"


def write_report(folder: Path) -> Path:
    result = SweepResult[BackoffPlan](folder)
    plan, found = result.plan, conclude(result)
    found["answer"] = [*_answer(found, plan["channel"]), *comparison.answer(found)]
    found["warnings"] = result.warnings(fresh=True)  # the search itself tries backoffs that are too large
    write_json(folder / ANSWER_FILE, found)
    subtitle = f"{plan['rule']} · {plan['channel']} channel · {style.counted(plan['seeds'], 'seed')}"
    page = Page(folder, f"Backoff for {plan['scenario']}", subtitle)
    page.answer += found["answer"]
    page.warnings += found["warnings"]
    if found["backoff"] is not None:
        page.tiles(
            {
                "Outage target": style.percent(found["target"]),
                "Smallest backoff" if found["met"] else "Unconfirmed backoff": f"{found['backoff']:g}",
                "Efficiency": _efficiency(found["check"]),
                "Flow outage": _flow_outage(found["check"]),
                "Outage on fresh seeds": _outage(found["check"]),
                "Cost in delivered utility": style.number(found["utility_cost"]),
            }
        )
    if found["tried"]:
        result.write_tables(folder)
        comparison.add_section(page, result, found)
        _add_search(page, result, found)
    add_trace(page, plan.get("trace"))
    return page.write()


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _outage(of: Means) -> str:
    return interval(of["outage"], of["outage_ci95"], share=True)


def _flow_outage(of: Means) -> str:
    return interval(of["flow_outage"], of["flow_outage_ci95"], share=True)


def _efficiency(of: Means) -> str:
    return interval(of["efficiency"], of["efficiency_ci95"])


def _outage_name(found: Found) -> str:
    return f"outage of the {found['family']} constraints" if found["family"] else "outage"


def _state(found: Found, of: Means) -> str:
    outage = f"the {_outage_name(found)} was {_outage(of)}"
    if of["efficiency"] is None:
        return outage
    return f"the efficiency was {_efficiency(of)}, the flow outage was {_flow_outage(of)} and {outage}"


def _worst(found: Found, of: Means) -> float:
    """The larger of the means that must meet the target."""
    return max(_or_nan(of["outage"]), 0.0 if found["family"] else of["flow_outage"] or 0.0)


def _answer(found: Found, channel: str) -> list[str]:
    if found["status"] != "complete":
        return ["The search was interrupted; the same command resumes it."]
    flows = not found["family"] and any(tried["flow_outage"] is not None for tried in found["tried"])
    target = f"{'flow outage and ' * flows}{_outage_name(found)} within {style.percent(found['target'])}"
    if not found["tried"]:
        return [f"No backoff keeps {target}: every run diverged."]
    least, shortage = found["tried"][0], found["too_little_evidence"]
    if found["backoff"] is not None:
        sentences = _advice(found, found["backoff"], target)
    elif shortage:
        sentences = [
            f"There is too little evidence to tell which backoff keeps {target}.",
            f"With a backoff of {least['backoff']:g}, {_state(found, least)}.",
        ]
    else:
        best = min(found["tried"], key=lambda tried: _worst(found, tried))
        sentences = [
            f"No backoff that the network can meet keeps {target} with 95% confidence.",
            f"The nearest was {best['backoff']:g}, where {_state(found, best)}.",
            "Try more seeds or slots if that is close; else a faster rule or a shorter update period.",
        ]
    if shortage:
        sentences.append(_more_evidence(shortage, channel))
    # With a family the flow outage is no target, so what matters is what the advice leaves of it.
    of = found.get("check", least) if found["family"] else least
    if _or_nan(of["outage"]) <= found["target"] < _or_nan(of["flow_outage"]):
        sentences.append(
            f"Flows are cut {'all the same' if found['family'] else 'without backoff'}: the flow outage is "
            f"{_flow_outage(of)}, though the {_outage_name(found)} is {_outage(of)}. That counts only a "
            f"constraint broken by over {OUTAGE_TOLERANCE:g}, which hides the cuts of a weak link."
        )
    if channel in ("trace", "static"):
        sentences.append(
            f"A {channel} channel is the same for every seed, so this is no check on fresh fading."
        )
    return sentences


def _advice(found: Found, backoff: float, target: str) -> list[str]:
    check, without = found["check"], found["check_without_backoff"]
    checked = f"On {style.counted(len(check['seeds']), 'fresh seed')} {_state(found, check)}"
    if not found["met"]:
        sentences = [
            f"It is not confirmed that a backoff of {backoff:g} keeps {target}.",
            f"{checked}, which does not settle it: use more seeds or slots.",
        ]
    else:
        sentences = [
            f"The smallest backoff that keeps {target} is {backoff:g}."
            if backoff
            else f"A backoff of 0 keeps {target}, but not the flow outage."
            if _or_nan(check["flow_outage"]) > found["target"]
            else f"No backoff is needed to keep {target}.",
            f"{checked}, which meets the target.",
        ]
    if check["diverged"]:
        sentences.append(f"{check['diverged']} of them diverged.")
    if backoff:
        cost = interval(found["utility_cost"], found["utility_cost_ci95"])
        sentences.append(f"It costs {cost} in delivered utility. Without it, {_state(found, without)}.")
    if _or_nan(check["efficiency"]) < _or_nan(without["efficiency"]) / 2:
        sentences.append(
            "That margin takes over half of the efficiency. Prefer a faster rule or a shorter update period."
        )
    hopeful = min(tried["backoff"] for tried in found["tried"] if _worst(found, tried) <= found["target"])
    if hopeful < 0.9 * backoff:
        sentences.append(
            f"The search asks for 95% confidence. The means alone are within the target at {hopeful:g}, so "
            "more seeds or slots may allow a smaller one."
        )
    return sentences


def _more_evidence(shortage: Shortage, channel: str) -> str:
    if shortage["events_needed"] is None:
        return "No number of runs can show an outage of 0 where anything is random; give a larger target."
    events = style.counted(shortage["events"], "update" if channel == "static" else "channel change")
    slots, seeds = shortage["slots_needed"], shortage["seeds_needed"]
    if slots is None:
        remedy = "use a channel that changes more"
    elif seeds is None:
        remedy = f"a trace of about {slots:,} slots would do"
    else:
        remedy = f"--slots {slots} or --seeds {seeds} would do"
    return f"The runs saw {events}, and the target takes at least {shortage['events_needed']:,}: {remedy}."


def _add_search(page: Page, result: SweepResult[BackoffPlan], found: Found) -> None:
    page.section("The search")
    plan = result.plan
    groups = [group for group in result.groups if group.complete and is_backoff(group)]
    groups.sort(key=lambda group: (group.point["fresh"], group.point[KEY]))
    curves = {
        "efficiency": [group["efficiency"] for group in groups],
        "flow_outage": [share(group, "flow_outage") for group in groups],
        "outage": [share(group, plan["figure"]) for group in groups],
        "delivered_utility": [group["delivered_utility"] for group in groups],
    }
    panels = {name: curve for name, curve in curves.items() if any(mean.seeds for mean in curve)}
    data = {"backoff": [g.point[KEY] for g in groups], "fresh_seeds": [int(g.point["fresh"]) for g in groups]}
    for name, curve in panels.items():
        data |= means.columns(name, curve)
    caption = (
        f"Every backoff that was tried. {means.bars_note(plan['seeds'], log=False)} A backoff meets the "
        "target when its whole interval does."
    )
    looks: dict[bool, style.Look] = {
        False: {"label": style.label(plan["rule"]), **style.rule_style(plan["rule"])},
        True: {"label": "fresh seeds", "color": style.INK, "marker": "o", "mfc": "none", "ms": 7, "ls": ""},
    }
    with page.plot("backoff", caption, data, ncols=len(panels)) as plot:
        for axes, (name, curve) in zip(plot.axes, panels.items(), strict=True):
            for fresh, look in looks.items():
                if line := [row for row, group in enumerate(groups) if group.point["fresh"] == fresh]:
                    backoffs = [data["backoff"][row] for row in line]
                    means.draw_means(axes, backoffs, [curve[row] for row in line], name, look)
            axes.set(title="Outage" if name == "outage" else means.NAMES[name], xlabel="Backoff K")
            if name == "outage" or (name == "flow_outage" and not plan["family"]):
                axes.axhline(plan["target"], color=style.GREY, linestyle=style.DASHES[1], label="target")
                axes.set_ylim(bottom=0)
        plot.legend()
    rows = [
        [
            f"{t['backoff']:g}",
            _efficiency(t),
            _flow_outage(t),
            _outage(t),
            interval(t["delivered_utility"], t["delivered_utility_ci95"]),
            t["diverged"],
        ]
        for t in found["tried"]
    ]
    page.table(
        ["Backoff", "Efficiency", "Flow outage", "Outage", "Delivered utility", "Seeds that diverged"], rows
    )
