"""The paper's backoff beside a fixed margin and an outage target, on the same paths."""

import numpy as np
from matplotlib.ticker import FuncFormatter, NullLocator

from fadenum.digits import interval
from fadenum.pages import style
from fadenum.pages.page import Page
from fadenum.studies.backoff.conclusions import Alternative, Found, alternatives
from fadenum.studies.backoff.search import KEY, MARGIN, TARGET, BackoffPlan, is_backoff, share
from fadenum.studies.common import means
from fadenum.studies.common.results import SweepResult

LABELS = {KEY: "backoff K", MARGIN: "fixed margin in dB", TARGET: "outage target"}
LINEAR_SHARE = 0.01  # of the target: below about this the axis is linear, so that it has a 0


def answer(found: Found) -> list[str]:
    others = found.get("alternatives", [])
    margins = [other for other in others if other["key"] == MARGIN]
    aimed = [other for other in others if other["key"] == TARGET and other["value"] == found["target"]]
    if found["status"] != "complete" or not (margins and aimed):
        return []
    backoff = found.get("flow_backoff")
    enough = "none of those backoffs" if backoff is None else f"a backoff of {backoff:g}"
    sentences = [
        f"For the flow outage alone, on the seeds of the search, {enough} is enough.",
        f"There {TARGET} = {found['target']:g} {_outcome(aimed[0], found)}",
    ]
    if fixed := next((margin for margin in margins if margin["met"]), None):
        setting = f"{MARGIN} = {fixed['value']:g}" if fixed["value"] else "algorithm.feasible alone"
        return [*sentences, f"The least fixed margin that meets it, {setting}, {_outcome(fixed, found)}"]
    return [*sentences, f"No fixed margin up to {margins[-1]['value']:g} dB is shown to meet it."]


def _figures(of: Alternative) -> tuple[str, str]:
    return (
        interval(of["efficiency"], of["efficiency_ci95"]),
        interval(of["flow_outage"], of["flow_outage_ci95"], share=True),
    )


def _outcome(of: Alternative, found: Found) -> str:
    efficiency, outage = _figures(of)
    missed = (of["flow_outage"] or 0.0) - (of["flow_outage_ci95"] or np.inf) > found["target"]
    verdict = "meets the target" if of["met"] else "misses the target" if missed else "does not settle it"
    text = f"gave an efficiency of {efficiency} and a flow outage of {outage}"
    text += f", which {verdict}." if of["key"] == TARGET else "."
    gain, margin = of["efficiency_gain"], of["efficiency_gain_ci95"]
    if gain is None or not margin:
        return text
    if abs(gain) <= margin:
        return f"{text} Its efficiency cannot be told from that backoff's."
    side = "above" if gain > 0 else "below"
    return f"{text} Its efficiency is {interval(abs(gain), margin)} {side} that backoff's."


def add_section(page: Page, result: SweepResult[BackoffPlan], found: Found) -> None:
    if not (others := found.get("alternatives")):
        return
    page.section("Three ways to lower the flow outage")
    searched = [g for g in result.groups if g.complete and is_backoff(g) and not g.point["fresh"]]
    curves = {KEY: searched, MARGIN: alternatives(result, MARGIN), TARGET: alternatives(result, TARGET)}
    points = [(key, g) for key, groups in curves.items() for g in sorted(groups, key=lambda g: g.point[key])]
    efficiency, outage = [g["efficiency"] for _, g in points], [share(g, "flow_outage") for _, g in points]
    data = {
        "key": [key for key, _ in points],
        "value": [group.point[key] for key, group in points],
        **means.columns("efficiency", efficiency),
        **means.columns("flow_outage", outage),
    }
    caption = (
        "Efficiency against flow outage, all on the same channel paths: higher and further left is better. "
        + means.bars_note(result.plan["seeds"], log=False)
    )
    with page.plot("margins", caption, data, height=3.2) as plot:
        [axes] = plot.axes
        for number, (key, label) in enumerate(LABELS.items()):
            rows = [row for row, (its_key, _) in enumerate(points) if its_key == key]
            look, heights = {"label": label, **style.series_style(number)}, [efficiency[row] for row in rows]
            x, left, right = means.spread([outage[row] for row in rows], "flow_outage", log=False)
            axes.hlines([mean.mean for mean in heights], left, right, color=look["color"], lw=0.7, alpha=0.4)
            means.draw_means(axes, x, heights, "efficiency", look)
        axes.axvline(found["target"], color=style.GREY, linestyle=style.DASHES[1], label="target")
        lowest = int(np.floor(np.log10(LINEAR_SHARE * found["target"])))
        axes.set_xscale("symlog", linthresh=10.0**lowest, linscale=0.5)
        axes.set_xticks([0.0, *10.0 ** np.arange(lowest, 1)])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set(xlabel="Flow outage", ylabel="Efficiency", xlim=(-0.1 * 10.0**lowest, 1.0))
        plot.legend()
    table = [
        [f"{other['key']} = {other['value']:g}", *_figures(other), "yes" if other["met"] else "no"]
        for other in others
    ]
    page.table(["Setting", "Efficiency", "Flow outage", "Shown to meet the target"], table)
