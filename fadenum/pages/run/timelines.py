"""The sections of a report that follow a run through time: faults, efficiency, utility, rates and error."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from coordinator.model.base import CARRIED
from fadenum.digits import of_run
from fadenum.pages import style
from fadenum.pages.page import Page
from fadenum.result import Result
from node_agent.arrays import Floats

OPTIMUM: style.Look = {"color": "#c3c8cf", "linewidth": 2.6, "solid_joinstyle": "miter"}
REQUESTED: style.Look = {"color": style.INK, "linewidth": 0.6, "linestyle": (0, (2.5, 1.5))}
EVENT: style.Look = {"color": style.INK, "linewidth": 0.6, "linestyle": ":", "zorder": 1}
FAULT = "#E69F00"
FLOWS_DRAWN = 8
ROWS_LISTED = 200
NODES_DRAWN = 20
CLOSE_UP_CHANGES = 15


def absences(result: Result) -> list[tuple[str, int, int | None]]:
    """(node, the slot in which it was lost, the slot in which it came back if it did)."""
    nodes, end = result.model.nodes, result.summary["slots"]
    spells = sorted(result.tracking.lost_spells, key=lambda spell: spell[1])
    return [(nodes[node], lost, back if back < end else None) for node, lost, back in spells]


def add_faults(page: Page, result: Result) -> None:
    if not (spells := absences(result)):
        return
    page.section("Lost nodes")
    nodes = list(dict.fromkeys(node for node, _, _ in spells))[:NODES_DRAWN]
    end = result.summary["slots"]
    caption = (
        "When each node was away. Flows from, through or to it then deliver nothing, and are in outage. "
        "The plots below are amber wherever a node was away."
    )
    data = dict(zip(("node", "lost_slot", "back_slot"), zip(*spells, strict=True), strict=True))
    with page.plot("faults", caption, data, height=0.8 + 0.22 * len(nodes)) as plot:
        axes = plot.axes[0]
        for row, node in enumerate(nodes):
            bars = [
                (lost, (end if back is None else back) - lost) for who, lost, back in spells if who == node
            ]
            axes.broken_barh([(0, end)], (row - 0.3, 0.6), color=style.PALE)
            axes.broken_barh(bars, (row - 0.3, 0.6), color=FAULT, linewidth=0.8)
        axes.set_yticks(range(len(nodes)), [style.label(node) for node in nodes])
        axes.set(xlim=(0, end), ylim=(len(nodes) - 0.5, -0.5), xlabel="Slot", ylabel="Node")
        axes.grid(False)
    page.table(["Node", "Lost in slot", "Back in slot"], spells[:ROWS_LISTED])


def add_efficiency(page: Page, result: Result) -> None:
    if not result.model.has_rates:
        return
    page.section("Efficiency")
    caption = (
        "Efficiency is the share of the optimal rates that would have the utility of what was delivered. "
        f"A flow is in outage while the network carries under {CARRIED:.0%} of what its source sends."
        + _reading(result)
    )
    data = {name: result.series[name] for name in ("slot", "efficiency", "flow_outage")}
    with page.plot("efficiency", caption, data, 2.2) as plot:
        axes, slot = plot.axes[0], _edges(result, slice(None))
        colour = style.rule_colour(result.summary["algorithm"])
        draw(axes, slot, 100 * data["flow_outage"], label="flows in outage", color=style.GREY, lw=0.5)
        draw(axes, slot, 100 * data["efficiency"], label="efficiency", color=colour, lw=0.9)
        _frame(axes, result, slot)
        axes.set(xlabel=_time_label(result), ylabel="%", ylim=(-2, 102))
        plot.legend()


def add_utility(page: Page, result: Result) -> None:
    page.section("Utility")
    series, colour = result.series, style.rule_colour(result.summary["algorithm"])
    names = ("optimal_utility", "requested_utility", "delivered_utility")
    spans = [slice(None), *_close_up(result)]
    floored = result.summary["floored"]
    caption = (
        "Requested is the utility of the rates that the sources ask for; it can pass the optimum while a "
        "constraint is broken. Delivered is the utility of what the network can carry. Brief, tall peaks "
        "are cut off."
        + _reading(result)
        + (f" {style.percent(floored)} of the delivered rates were raised to 1e-6." if floored else "")
    )
    data = {name: series[name] for name in ("slot", *names)}
    with page.plot("utility", caption, data, ncols=len(spans), width_ratios=(3, 2)[: len(spans)]) as plot:
        for axes, span in zip(plot.axes, spans, strict=True):
            slot = _edges(result, span)
            optimal, requested, delivered = (series[name][span] for name in names)
            draw(axes, slot, optimal, label="optimal", **OPTIMUM)
            draw(axes, slot, requested, label="requested", **REQUESTED)
            draw(axes, slot, delivered, label="delivered", color=colour, lw=0.9)
            _frame(axes, result, slot)
            _fit(axes, optimal, requested, delivered)
        plot.axes[0].set_ylabel("Utility")
        for axes, title in zip(plot.axes, ("The whole run", "Its end, enlarged"), strict=False):
            axes.set(xlabel=_time_label(result), title=title if len(spans) > 1 else "")
        plot.legend()


def add_rates(page: Page, result: Result) -> None:
    page.section("Rates")
    series, ids, means = result.series, result.model.rate_ids, result.tracking.means
    steady = series["slot"] >= min(result.summary["warmup"], series["slot"][-1])
    gaps = np.abs(series["rate"] - series["optimal_rate"])[steady].mean(axis=0)
    worst = np.argsort(-gaps, kind="stable")
    shown = sorted(worst[:FLOWS_DRAWN])
    span = next(iter(_close_up(result)), slice(None))
    per_nat, unit = (result.model.mbps_per_nat, " (Mbit/s)") if result.model.mbps_per_nat else (1.0, "")
    caption = (
        "The rate that each source asks for, against its target"
        + (
            f", for the {len(shown)} of {len(ids):,} that were furthest from it"
            if len(ids) > len(shown)
            else ""
        )
        + (", at the end of the run." if span.start else ".")
    )
    data = {"slot": series["slot"]}
    for flow in shown:
        data |= {f"{name}:{ids[flow]}": series[name][:, flow] for name in ("rate", "optimal_rate")}
    if unit:
        data |= {name.replace(":", "_mbps:", 1): per_nat * data[name] for name in list(data)[1:]}
        data["time_s"] = series["slot"] * result.scenario.run.slot_s
    rows = math.ceil(len(shown) / 4)
    columns = math.ceil(len(shown) / rows)
    colour, slot = style.rule_colour(result.summary["algorithm"]), _edges(result, span)
    with page.plot("rates", caption, data, 0.9 + 1.15 * rows, nrows=rows, ncols=columns, sharex=True) as plot:
        for axes, flow in zip(plot.axes, shown, strict=False):
            rate, target = (per_nat * series[name][span, flow] for name in ("rate", "optimal_rate"))
            draw(axes, slot, target, label="optimal", **OPTIMUM)
            draw(axes, slot, rate, label=style.label(result.summary["algorithm"]), color=colour, lw=0.9)
            _frame(axes, result, slot, ticks=3)
            _fit(axes, target, rate)
            axes.yaxis.set_major_locator(MaxNLocator(3))
            axes.set_title(style.label(ids[flow], 72 // columns))
        for axes in plot.axes[len(shown) :]:
            axes.set_axis_off()
        plot.figure.supxlabel(_time_label(result), fontsize=8)
        plot.figure.supylabel(f"Rate{unit}", fontsize=8)
        plot.legend()
    paths = {flow.id: " → ".join(flow.path) for flow in result.scenario.flows}
    columns_of_all = {
        "id": ids,
        "path": [paths.get(name) for name in ids],
        "mean_rate": means["rate"].tolist(),
        "mean_delivered_rate": means["delivered_rate"].tolist(),
        "mean_optimal_rate": means["optimal_rate"].tolist(),
        "last_rate": [result.summary["rates"][name] for name in ids],
    }
    scaled = {
        f"{name}_mbps": (per_nat * np.array(columns_of_all[name], dtype=float)).tolist()
        for name in list(columns_of_all)[2:]
    }
    page.data("flows", columns_of_all | scaled if unit else columns_of_all)
    table = list(zip(ids, columns_of_all["path"], *scaled.values(), strict=True))
    page.table(
        [
            "Flow",
            "Path",
            *(f"{name} rate{unit}" for name in ("Mean", "Mean delivered", "Mean optimal", "Last")),
        ],
        [table[flow] for flow in sorted(worst[:ROWS_LISTED])],
        fold="Every flow"
        if len(ids) <= ROWS_LISTED
        else f"The {ROWS_LISTED} flows furthest from their targets",
    )


def add_error(page: Page, result: Result) -> None:
    page.section("Error")
    series, summary = result.series, result.summary
    caption = f"The distance from each slot's optimum.{_reading(result)}"
    with page.plot(
        "error", caption, {name: series[name] for name in ("slot", "error", "error_rate")}, 2.2
    ) as plot:
        axes, slot = plot.axes[0], _edges(result, slice(None))
        whole, rates = (style.drawable(series[name], positive=True) for name in ("error", "error_rate"))
        draw(axes, slot, whole, label="all variables, with prices", color=style.GREY, lw=0.7)
        draw(axes, slot, rates, label="rates", color=style.rule_colour(summary["algorithm"]), lw=0.9)
        _frame(axes, result, slot)
        style.log_axis(axes)
        axes.set(xlabel=_time_label(result), ylabel="‖y − y*‖")
        plot.legend()
    page.table(
        ["After the warm-up", "Mean error (EAE)", "Mean square (MSE)", "Time outside the limit region"],
        [
            ["Rates", of_run(summary, "eae_rate"), of_run(summary, "mse_rate"), None],
            [
                "All variables",
                of_run(summary, "eae"),
                of_run(summary, "mse"),
                style.percent(summary["region_exit"]),
            ],
        ],
    )


def draw(axes: Axes, edges: Floats, values: Floats, **look: Any) -> None:
    """Each value as a step, from its edge to the next."""
    axes.plot(edges, style.drawable(np.append(values, values[-1])), drawstyle="steps-post", **look)


def _edges(result: Result, span: slice) -> Floats:
    """The first slot of each point of the series from `span.start` on, and then the run's end."""
    end = result.summary["slots"]
    return np.append(np.arange(0, end, result.tracking.stride)[span], end)


def _close_up(result: Result) -> list[slice]:
    """The last points of the series, if the whole has too many channel changes to tell them apart."""
    points, changes = len(result.series["slot"]), result.summary["channel_changes"]
    wanted = max(80, points * CLOSE_UP_CHANGES // max(changes, 1))
    return (
        [slice(points - wanted, None)] if 2 * wanted < points and not result.summary.get("schedule") else []
    )


def _reading(result: Result) -> str:
    stride = result.tracking.stride
    return (" The grey band is the warm-up." if result.summary["warmup"] else "") + (
        f" Each point is the mean of {stride:,} slots." if stride > 1 else ""
    )


def _time_label(result: Result) -> str:
    """Seconds, where the scenario speaks of them."""
    return "Time (s)" if result.model.mbps_per_nat or result.model.schedule else "Slot"


def _frame(axes: Axes, result: Result, slot: Floats, ticks: int = 5) -> None:
    """The time axis, with the warm-up, the absences of nodes and the events behind the curves."""
    end = result.summary["slots"]
    away = [(lost, (end if back is None else back) - lost) for _, lost, back in absences(result)]
    merged: list[tuple[int, int]] = []
    for start, length in away:  # overlapping bands would be darker, for no reason
        if merged and start <= sum(merged[-1]):
            merged[-1] = merged[-1][0], max(merged[-1][1], start + length - merged[-1][0])
        else:
            merged.append((start, length))
    for bands, colour, alpha in (([(0, result.summary["warmup"])], style.GREY, 0.12), (merged, FAULT, 0.12)):
        for start, length in bands[:ROWS_LISTED]:
            axes.axvspan(start, start + length, color=colour, alpha=alpha, linewidth=0, zorder=0)
    axes.set_xlim(slot[0], end)
    for change in result.summary.get("schedule", [])[:ROWS_LISTED]:
        axes.axvline(change["slot"], **EVENT)
    if _time_label(result) == "Slot":
        axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=(1, 2, 5, 10), integer=True, min_n_ticks=1))
        return
    slot_s = result.scenario.run.slot_s
    times = np.array(MaxNLocator(ticks, steps=(1, 2, 5, 10)).tick_values(slot[0] * slot_s, end * slot_s))
    times = times[(times >= slot[0] * slot_s) & (times <= end * slot_s * (1 + 1e-9))]
    axes.set_xticks(times / slot_s, [f"{time:g}" for time in times])


def _fit(axes: Axes, target: Floats, *curves: Floats) -> None:
    """Limits that hold the target and nearly all of the curves: a cold start must not flatten the rest."""
    values = style.drawable(np.concatenate([target, *curves]))
    if np.isfinite(values).any() and np.isfinite(target).all():
        low, lower, upper, high = np.nanquantile(values, (0.005, 0.25, 0.75, 0.995))
        reach = 2 * np.abs(target).max() + 3 * (upper - lower)  # an α-fair utility can drop to −1e6
        low, high = min(max(low, lower - reach), target.min()), max(min(high, upper + reach), target.max())
        margin = max(0.08 * (high - low), 0.01 * max(abs(low), abs(high)), 1e-3)
        axes.set_ylim(low - margin, high + margin)
