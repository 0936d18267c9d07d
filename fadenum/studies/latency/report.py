"""The report of a latency study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final

import numpy as np

from coordinator.analysis.latency import PARTS, TOLERATED
from fadenum.pages import style
from fadenum.pages.page import Page
from fadenum.pages.timing import PART_NAMES, draw_round_trips, milliseconds, tabulate
from fadenum.pages.trace import add_trace
from fadenum.studies.common import means
from fadenum.studies.common.answers import report_from
from fadenum.studies.common.results import EARLIER
from fadenum.studies.common.statistics import Estimate
from fadenum.studies.latency.conclusions import FILE_NAME, FORMAT, SHARES, Findings, Period, judge, measured


def write_report(folder: Path) -> Path:
    """Write report.html from latency.json."""
    return report_from(folder / FILE_NAME, FORMAT, "a latency study", _write)


def _write(folder: Path, findings: Findings) -> Path:
    rows = findings["periods"]
    if any("efficiency" not in row for row in rows):
        judge(findings)  # its saved verdicts asked for no evidence
        findings["warnings"].insert(0, EARLIER)
    subtitle = f"{findings['algorithm']}, {findings['seconds']:g} s for each period, on the same channel path"
    page = Page(folder, f"Latency study: {findings['scenario']}", subtitle)
    page.answer += findings["answer"]
    page.warnings += findings["warnings"]
    if not rows:
        return page.write()
    page.tiles(
        {
            "Shortest period with under 1% misses": milliseconds(findings["min_period_ms"]),
            "Best period for tracking": milliseconds(findings["best_period_ms"]),
        }
    )
    page.section("Against the period")
    if any(row.get("efficiency") is not None for row in rows):
        _draw_delivery(page, rows)
    _draw_periods(page, rows)
    keys: Final = ("p50_ms", "p99_ms", "max_ms")
    page.table(
        [
            "Period (ms)",
            "Efficiency",
            "Flow outage",
            "Updates",
            "Missed",
            "Median (ms)",
            "99% (ms)",
            "Longest (ms)",
            "Rate error",
            "Outage",
        ],
        [
            [
                float(row["period_ms"]),
                measured(row, "efficiency"),
                measured(row, "flow_outage"),
                row["updates"],
                style.percent(row["deadline_miss"]),
                *(row[key] for key in keys),
                measured(row, "eae_rate"),
                measured(row, "outage"),
            ]
            for row in rows
        ],
    )
    page.section("Where the time goes")
    _draw_parts(page, findings)
    tabulate(page, findings["nodes"], findings["round_trips"])
    add_trace(page, findings.get("trace"))
    return page.write()


def _column(rows: Sequence[Mapping[str, object]], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], dtype=float)


def _draw_delivery(page: Page, rows: list[Period]) -> None:
    periods = _column(rows, "period_ms")
    data, curves = {"period_ms": periods.tolist()}, {}
    for metric in ("efficiency", "flow_outage"):
        margins = np.array([row["intervals"].get(metric) for row in rows], dtype=float)
        curves[metric] = [
            Estimate(*pair, seeds=1) for pair in zip(_column(rows, metric), margins, strict=True)
        ]
        data |= means.columns(metric, curves[metric])
    caption = "What the network delivers. Bars are 95% intervals, where a run is long enough to have them."
    with page.plot("delivery_by_period", caption, data, ncols=2) as plot:
        for axes, (metric, curve) in zip(plot.axes, curves.items(), strict=True):
            means.draw_means(axes, periods, curve, metric, style.series_style(0))
            axes.set(title=means.NAMES[metric], xlabel="update period (ms)")
            style.log_axis(axes, "x")


def _draw_periods(page: Page, rows: list[Period]) -> None:
    periods, quantiles = _column(rows, "period_ms"), _column(rows, "quantiles_ms").T
    data = {key: _column(rows, key) for key in ("period_ms", "deadline_miss", "eae_rate", "outage", "max_ms")}
    data |= {f"p{100 * share:g}_ms": values for share, values in zip(SHARES, quantiles, strict=True)}
    caption = (
        "Left: the time of a whole update, as its median, its middle half and its 1st to 99th percentile. "
        "A node stops waiting at its deadline, which cuts long waits short. Middle: the updates in which any "
        "node missed a deadline. Right: the mean error of the rates (EAE)."
    )
    with page.plot("latency_by_period", caption, data, ncols=3) as plot:
        times, misses, errors = plot.axes
        low, lower, median, upper, high = quantiles
        colour = style.SERIES[0]
        times.vlines(periods, low, high, color=colour, linewidth=0.8)
        times.vlines(periods, lower, upper, color=colour, linewidth=5, alpha=0.45)
        times.plot(periods, median, "o", color=colour, markersize=3)
        times.plot(periods, periods, color=style.GREY, linestyle=style.DASHES[1], label="the period")
        times.set(title="Time of an update (ms)")
        misses.plot(periods, 100 * data["deadline_miss"], clip_on=False, **style.series_style(1))
        misses.axhline(100 * TOLERATED, color=style.GREY, linestyle=style.DASHES[2], label="1% missed")
        misses.set_yscale("symlog", linthresh=1, linscale=0.5)
        misses.set_yticks([0, 1, 10, 100], ["0", "1", "10", "100"])
        misses.set(title="Missed deadlines (%)", ylim=(0, 100))
        errors.plot(periods, style.drawable(data["eae_rate"], positive=True), **style.series_style(2))
        errors.set(title="Rate error")
        for axes in plot.axes:
            axes.set_xlabel("update period (ms)")
            style.log_axis(axes, "x" if axes is misses else "xy")
        plot.legend()


def _draw_parts(page: Page, findings: Findings) -> None:
    rows = findings["periods"]
    data = {key: _column(rows, key) for key in ("period_ms", *(f"{part}_ms" for part in PARTS))}
    caption = (
        "Left: the mean time of a node's update, in its three parts. "
        f"Right: round trips by pair, at a period of {milliseconds(findings['measured_at_ms'])}."
    )
    with page.plot("latency_parts", caption, data, ncols=2) as plot:
        left, right = plot.axes
        names, below = [f"{period:g}" for period in data["period_ms"][::-1]], np.zeros(len(rows))
        for index, part in enumerate(PARTS):
            heights = np.nan_to_num(data[f"{part}_ms"][::-1])
            left.bar(
                range(len(rows)), heights, bottom=below, color=style.SERIES[index], label=PART_NAMES[part]
            )
            below = below + heights
        left.set_xticks(range(len(rows)), names)
        left.set(xlabel="update period (ms)", ylabel="time (ms)")
        draw_round_trips(right, findings["round_trips"])
        plot.legend()
