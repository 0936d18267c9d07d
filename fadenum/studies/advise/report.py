"""The report of `fadenum advise`."""

from pathlib import Path
from typing import Final

from fadenum.pages import style
from fadenum.pages.page import Page, Rule
from fadenum.pages.timing import MOST_ROWS, milliseconds
from fadenum.studies.advise.advice import FILE_NAME, FORMAT, Advice, Figures
from fadenum.studies.advise.sentences import mean_of
from fadenum.studies.common.answers import report_from

METRICS: Final = ("efficiency", "flow_outage")


def write_report(folder: Path) -> Path:
    """Write report.html from advice.json."""
    return report_from(folder / FILE_NAME, FORMAT, "`fadenum advise`", _write)


def _write(folder: Path, advice: Advice) -> Path:
    subtitle = f"{len(advice['candidates'])} choices, replayed with the cluster's measured timings"
    page = Page(folder, f"Advice for {advice['scenario']}", subtitle)
    page.answer += advice["answer"]
    page.warnings += advice["warnings"]
    page.tiles(
        {
            "Rule": advice["algorithm"],
            "Period": milliseconds(advice["period_ms"]),
            "Efficiency": mean_of(advice["long_run"], "efficiency"),
            "Flow outage": mean_of(advice["long_run"], "flow_outage"),
        }
    )
    page.section("The replay beside the cluster")
    page.text("Both ran the same channel path, which had no part in the choice.")
    runs = {"Replay": advice["predicted"], "Cluster": advice["confirmed"]}
    page.table(
        ["", "Efficiency", "Flow outage", "Missed", "Median update (ms)", "Seconds"],
        [[name, *_row(run)] for name, run in runs.items() if run],
    )
    _add_candidates(page, advice)
    _add_causes(page, advice)
    _add_cluster(page, advice)
    return page.write()


def _row(run: Figures) -> list[object]:
    shares = style.percent(run["flow_outage"]), style.percent(run["deadline_miss"])
    return [style.number(run["efficiency"], 5), *shares, run["update_ms"], run["seconds"]]


def _add_candidates(page: Page, advice: Advice) -> None:
    page.section("Every choice")
    candidates = sorted(
        advice["candidates"], key=lambda means: (means["loss_ratio"] is None, means["loss_ratio"])
    )
    keys = (
        "algorithm",
        "period_ms",
        "seeds",
        "loss_ratio",
        "efficiency",
        "flow_outage",
        "deadline_miss",
        "verdict",
    )
    caption = (
        "Left: each choice's loss of efficiency over the advised one's, on the same seeds. Right: the "
        "updates that miss a deadline. A rule ends where it would fill the cores, or can no longer win."
    )
    with page.plot(
        "choices", caption, {key: [dict(c)[key] for c in candidates] for key in keys}, ncols=2
    ) as plot:
        losses, misses = plot.axes
        for rule in dict.fromkeys(means["algorithm"] for means in candidates):
            own = sorted((c for c in candidates if c["algorithm"] == rule), key=lambda c: c["period_ms"])
            periods, look = [c["period_ms"] for c in own], style.rule_style(rule)
            ratios = style.drawable([c["loss_ratio"] or 0.0 for c in own], positive=True)
            losses.plot(periods, ratios, label=style.label(rule), **look)
            misses.plot(periods, [100 * (c["deadline_miss"] or 0) for c in own], clip_on=False, **look)
        losses.plot(
            advice["period_ms"], 1, "o", markersize=11, fillstyle="none", color=style.INK, label="advised"
        )
        losses.set(title="Loss, over the advised choice's", xlabel="update period (ms)")
        misses.set(title="Missed deadlines (%)", xlabel="update period (ms)", ylim=(0, 100))
        style.log_axis(losses, "xy")
        style.log_axis(misses, "x")
        plot.legend()
    page.text(
        f"Each seed is a channel path of {advice['seconds']:g} s. Paths differ widely, so compare choices by "
        "their loss ratio. ± is half a 95% interval, from three seeds on. replays.csv has each run."
    )
    page.table(
        ["Rule", "Period (ms)", "Loss ratio", "Efficiency", "Flow outage", "Missed", "kbit/s", "Seeds", ""],
        [
            [
                Rule(means["algorithm"]),
                float(means["period_ms"]),
                means["loss_ratio"],
                *(mean_of(means, m) if means["seeds"] > 2 else style.percent(means[m]) for m in METRICS),
                style.percent(means["deadline_miss"]),
                means["bytes_per_s"] and 8e-3 * means["bytes_per_s"],
                means["seeds"],
                means["verdict"],
            ]
            for means in candidates
        ],
    )


def _add_causes(page: Page, advice: Advice) -> None:
    page.section("Where the loss comes from")
    loss = advice["loss"]
    page.table(
        ["Cause", "Share of the optimal rates", "It is the loss"],
        [
            [
                "Latency",
                style.percent(loss["latency"]),
                "that goes if ticks, computing and messages take no time",
            ],
            [
                "The period",
                style.percent(loss["period"]),
                "that stays even if each update gives the optimum at once",
            ],
            ["The rule", style.percent(loss["rule"]), "that is left"],
        ],
    )
    page.table(
        ["With no delay, or twice as fast", "Delay (ms)", "The loss would fall by", "Rule", "Period (ms)"],
        [
            [
                change["name"],
                change["delay_ms"],
                style.percent(change["loss_cut"]),
                Rule(change["algorithm"]),
                float(change["period_ms"]),
            ]
            for change in advice["improvements"]
        ],
    )


def _add_cluster(page: Page, advice: Advice) -> None:
    page.section("The cluster")
    shortest = ", ".join(f"{rule} {milliseconds(ms)}" for rule, ms in advice["shortest_ms"].items())
    page.text(f"The shortest periods that leave its cores some room: {shortest}.")
    rules = list(advice["processes"][0]["update_ms"])
    page.table(
        ["Node", "Runs on", "Cores", *rules],
        [
            [_name(process["node"]), process["host"], process["cores"], *process["update_ms"].values()]
            for process in advice["processes"][-MOST_ROWS:]
        ],
        fold="CPU time of an update (ms), with its messages",
    )
    page.table(
        ["Node", "Peer", "Link", "Least (ms)", "Median (ms)", "Longest (ms)", "Probes"],
        [
            [
                _name(w["a"]),
                _name(w["b"]),
                w["link"],
                w["least_ms"],
                w["median_ms"],
                w["longest_ms"],
                w["probes"],
            ]
            for w in sorted(advice["ways"], key=lambda way: -way["median_ms"])[:MOST_ROWS]
        ],
        fold="Delays one way, without impairments, slowest first",
    )


def _name(node: str | None) -> str:
    return "coordinator" if node is None else node
