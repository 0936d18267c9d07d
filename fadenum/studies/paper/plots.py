"""The paper's Figs. 4 to 8, and the rules compared at equal cost."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from coordinator.analysis.optimum import OUTAGE_TOLERANCE
from fadenum.pages import style
from fadenum.pages.page import Columns, Page
from fadenum.pages.run.timelines import OPTIMUM, REQUESTED, draw
from fadenum.studies.common import means
from fadenum.studies.common.results import Group
from fadenum.studies.paper.findings import VARIED, Findings, ratio
from fadenum.studies.paper.plan import BACKOFF_RULES, BASE_SOJOURN, RULES, UTILITY_SOJOURN
from node_agent.rules import rule_class

SYMBOLS = {"sojourn": "N̄", "period": "T̄"}
TITLES = {"sojourn": "Faster fading: N̄ falls, T̄ = 1", "period": f"Rarer updates: T̄ grows, N̄ = {BASE_SOJOURN}"}
THEORY: style.Look = {"color": style.GREY, "linestyle": style.DASHES[1], "linewidth": 1.0}
GUIDE: style.Look = {"color": style.GREY, "linestyle": style.DASHES[2], "linewidth": 1.0}
CAPTIONS = {
    "region_exit": "Fig. 5. How often the error is above δ, the largest jump of the optimum in that run. "
    "δ itself is larger in a run with faster fading. The axis is linear below 0.1%.",
    "eae": "Fig. 6. The mean distance of all variables from the optimum.",
    "mse": "Fig. 7. The mean squared distance of all variables from the optimum.",
    "eae_rate": "As Fig. 6, on the rates alone: only they are unique without regularisation.",
}


def _look(rule: str) -> style.Look:
    return {"label": rule, **style.rule_style(rule)}


def _with_rules(groups: Sequence[Group], numbers: Columns) -> Columns:
    return {"rule": [group.point["rule"] for group in groups], **numbers}


def _columns(groups: Sequence[Group], *metrics: str) -> dict[str, list[float]]:
    data = {key: [group.point[key] for group in groups] for key in ("sojourn", "period", "backoff")}
    data["period_over_sojourn"] = [*map(ratio, groups)]
    for metric in metrics:
        data |= means.columns(metric, [group[metric] for group in groups])
    return data


def add_utility(page: Page, findings: Findings) -> None:
    traces = {rule: findings.select("utility", rule=rule)[0].complete[0]["detail"] for rule in RULES}
    slot, optimal = (np.array(traces["pdsga"][name]) for name in ("slot", "optimal_utility"))
    data = {"slot": slot, "optimal": optimal / optimal.max()}
    for rule, trace in traces.items():
        data[f"{rule}_requested"] = np.array(trace["requested_utility"]) / optimal.max()
        data[f"{rule}_delivered"] = np.array(trace["delivered_utility"]) / optimal.max()
    caption = (
        f"Fig. 4. Utility over its largest optimal value, on one channel path with N̄ = {UTILITY_SOJOURN}. "
        "The paper plots the requested rates' utility, which passes the optimum while a constraint is "
        "broken. The coloured curve is what the network delivers."
    )
    edges = np.arange(len(slot) + 1.0)
    with page.plot("fig4", caption, data, 4.6, nrows=3, ncols=2, sharex=True, sharey=True) as plot:
        for axes, rule in zip(plot.axes, RULES, strict=True):
            draw(axes, edges, data["optimal"], label="optimal", **OPTIMUM)
            draw(axes, edges, data[f"{rule}_requested"], label="requested", **REQUESTED)
            draw(axes, edges, data[f"{rule}_delivered"], color=style.rule_colour(rule), linewidth=1.0)
            axes.set(title=rule, xlim=(0, len(slot)))
        plot.axes[0].plot([], [], color=style.INK, linewidth=1.0, label="delivered (in the rule's colour)")
        for axes in plot.axes[-2:]:
            axes.set_xlabel("Slot")
        plot.axes[2].set_ylabel("Normalised utility")
        plot.legend()


def add_tracking(page: Page, findings: Findings, name: str, metric: str) -> None:
    """One metric against T̄/N̄, once as N̄ varies and once as T̄ does."""
    groups = [group for rule in RULES for group in findings.select("tracking", rule=rule)]
    data, has_bound, log = _columns(groups, metric), metric != "eae_rate", metric != "region_exit"
    if has_bound:
        data["bound_with_observed_beta"] = [getattr(findings.bounds(group), metric) for group in groups]
    caption = f"{CAPTIONS[metric]} {means.bars_note(findings.seeds, log)}"
    with page.plot(name, caption, _with_rules(groups, data), 3.1, ncols=2, sharey=True) as plot:
        for axes, varied in zip(plot.axes, VARIED, strict=True):
            for rule in RULES:
                curve = findings.curve(rule, varied)
                x = np.array([*map(ratio, curve)])
                means.draw_means(axes, x, [group[metric] for group in curve], metric, _look(rule), log)
            curve = findings.curve("pdsga", varied)
            if has_bound:
                bound = style.drawable([getattr(findings.bounds(group), metric) for group in curve])
                axes.plot(x, bound, label=f"Theorem {2 if log else 1} for pdsga", **THEORY)
            if log:
                axes.plot(x, curve[0][metric].mean * x / x[0], label="slope 1", zorder=1, **GUIDE)
            axes.set(title=TITLES[varied], xlabel="Update period over mean sojourn, T̄/N̄")
            style.log_axis(axes, "x")
        plot.axes[0].set_ylabel(means.NAMES[metric])
        if log:
            style.log_axis(plot.axes[0])
        else:
            plot.axes[0].set_yscale("symlog", linthresh=1e-3, linscale=0.6)
            plot.axes[0].set_yticks([0, 1e-3, 0.01, 0.1, 1], ["0", "0.1%", "1%", "10%", "100%"])
            plot.axes[0].set_ylim(-1e-4, 1.3)
        plot.legend(8 if not has_bound else 4)


def add_outage(page: Page, findings: Findings) -> None:
    groups = [group for rule in BACKOFF_RULES for group in findings.select("outage", rule=rule)]
    data = _columns(groups, "outage", "mse", "mse_rate", "delivered_utility")
    data["lemma_2_before_the_cut_at_1"] = bounds = [findings.lemma_2(group) for group in groups]
    backoffs = sorted(set(data["backoff"]))
    caption = (
        f"Fig. 8. Left: along each curve the backoff K grows from 0 to {backoffs[-1]:g}. Right: the same "
        f"outage against K. Grey is Lemma 2: its bound, which is at least {style.number(min(bounds))} "
        f"before it is cut at 1, and its order 1/({OUTAGE_TOLERANCE} + K), drawn from the first point of "
        "the fastest fading. " + means.bars_note(findings.seeds)
    )
    with page.plot(
        "fig8", caption, _with_rules(groups, data), 5.0, nrows=len(BACKOFF_RULES), ncols=2, sharey="row"
    ) as plot:
        for rule, left, right in zip(BACKOFF_RULES, plot.axes[::2], plot.axes[1::2], strict=True):
            _draw_outage(findings, rule, left, right)
        # The fading rate is told by the line and marker, so the legend must not suggest a colour.
        for index, sojourn in enumerate(sorted(set(data["sojourn"]))):
            plot.axes[0].plot([], [], label=f"T̄/N̄ = {1 / sojourn:.2g}", color=style.INK, **_fading(index))
        plot.legend()


def _fading(index: int) -> style.Look:
    return {"marker": style.MARKERS[index], "linestyle": style.DASHES[(0, 3, 1)[index % 3]]}


def _draw_outage(findings: Findings, rule: str, left: Axes, right: Axes) -> None:
    sojourns = sorted({group.point["sojourn"] for group in findings.select("outage", rule=rule)})
    for index, sojourn in enumerate(sojourns):
        curve = findings.select("outage", rule=rule, sojourn=sojourn)
        outages, backoffs = (
            [group["outage"] for group in curve],
            np.array([g.point["backoff"] for g in curve]),
        )
        look = {"color": style.rule_colour(rule), **_fading(index)}
        means.draw_means(left, [group["mse"].mean for group in curve], outages, "outage", look, True)
        means.draw_means(right, backoffs, outages, "outage", look, True)
        bound = np.minimum([findings.lemma_2(group) for group in curve], 1.0)
        right.plot(backoffs, bound, label="Lemma 2", color="#c3c8cf", linewidth=2)
        if index == 0:
            fine = np.linspace(0, backoffs[-1], 100)
            order = outages[0].mean * OUTAGE_TOLERANCE / (OUTAGE_TOLERANCE + fine)
            right.plot(fine, style.drawable(order, positive=True), label="its order", **GUIDE)
    left.set(title=rule, xlabel=means.NAMES["mse"], ylabel=means.NAMES["outage"])
    right.set(title=rule, xlabel="Backoff K")
    style.log_axis(left, "xy")


def add_equal_cost(page: Page, findings: Findings) -> None:
    groups = [group for rule in RULES for group in findings.curve(rule, "period")]
    data = _columns(groups, "eae_rate")
    for name in ("messages", "bytes"):
        data[f"{name}_per_slot"] = [g[f"{name}_per_update"].mean / g.point["period"] for g in groups]
    data["exchanges_per_slot"] = [rule_class(g.point["rule"]).exchanges / g.point["period"] for g in groups]
    each = {rule: style.number(findings.at(rule)["messages_per_update"].mean) for rule in RULES}
    caption = (
        f"Rate error at N̄ = {BASE_SOJOURN} as T̄ varies, against what it costs. An update of pdsga is one "
        f"exchange of {each['pdsga']} messages; one of schur is two exchanges, of {each['schur']} messages "
        "together. Exchanges are the cost where latency limits, and bytes where bandwidth does. The messages "
        f"of central go to and from the coordinator. {means.bars_note(findings.seeds)}"
    )
    with page.plot("equal-messages", caption, _with_rules(groups, data), 3.0, ncols=3, sharey=True) as plot:
        for axes, cost in zip(plot.axes, ("messages", "exchanges", "bytes"), strict=True):
            for rule in RULES:
                rows = [row for row, group in enumerate(groups) if group.point["rule"] == rule]
                x, errors = (
                    [data[f"{cost}_per_slot"][row] for row in rows],
                    [groups[row]["eae_rate"] for row in rows],
                )
                means.draw_means(axes, x, errors, "eae_rate", _look(rule), True)
            axes.set(title=f"At equal {cost}", xlabel=f"{cost.capitalize()} per slot")
            style.log_axis(axes, "x")
        plot.axes[0].set_ylabel(means.NAMES["eae_rate"])
        style.log_axis(plot.axes[0])
        plot.legend()
