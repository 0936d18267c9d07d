"""The report of one run: the answer in words, and then the evidence."""

from pathlib import Path

from coordinator.analysis.optimum import OUTAGE_TOLERANCE
from coordinator.analysis.summary import Summary
from coordinator.analysis.tracking import LOST
from coordinator.model.base import CARRIED
from coordinator.scenario import Scenario
from coordinator.scenario.sections import FLOW_POWER, Algorithm
from fadenum.digits import interval_note, of_run, target_verdict
from fadenum.pages.page import Page
from fadenum.pages.run import latency, network, outage, schedule, timelines
from fadenum.pages.style import counted, number, percent
from fadenum.pages.trace import add_trace
from fadenum.result import Result

LISTING_LIMIT = 30_000  # characters of the scenario
TILES = {
    "Efficiency": "efficiency",
    "Flow outage": "flow_outage",
    "Rate error (EAE)": "eae_rate",
    "Time in outage": "outage",
}


def write_report(result: Result) -> Path:
    summary, scenario = result.summary, result.scenario
    page = Page(result.folder, f"{scenario.name}: {scenario.algorithm.name}", _subtitle(result))
    page.answer += [*_outcome(result), *schedule.outcome(summary.get("schedule", [])), *_caveats(summary)]
    page.warnings += summary["warnings"]
    if summary["slots"]:
        page.tiles(
            {name: of_run(summary, key) for name, key in TILES.items() if summary.get(key) is not None}
        )
        if note := interval_note(summary):
            page.text(note)
    network.add_section(page, result)
    add_trace(page, summary.get("trace"))
    timelines.add_faults(page, result)
    schedule.add_section(page, result)
    if summary["slots"]:
        timelines.add_efficiency(page, result)
        timelines.add_utility(page, result)
        timelines.add_rates(page, result)
        timelines.add_error(page, result)
        outage.add_section(page, result)
        _add_overhead(page, summary)
    latency.add_section(page, result)
    page.section("To repeat this run")
    page.text(
        "Type “fadenum run scenario.toml” in this folder, with --plugin for a rule or problem of your own."
    )
    if len(result.record.scenario_text) <= LISTING_LIMIT:
        page.listing("The scenario", result.record.scenario_text)
    return page.write()


def describe_channel(scenario: Scenario) -> str:
    channel = scenario.channel
    if channel.model == "ring":
        return f"ring channel, N̄ = {number(channel.sojourn_slots, 6)}"
    if channel.model in ("rayleigh", "clarke"):
        if channel.speed_kmh is not None:
            return f"{channel.model} channel, {channel.speed_kmh:g} km/h ({number(channel.doppler_hz)} Hz)"
        return f"{channel.model} channel, {number(channel.doppler_hz, 6)} Hz"
    return f"{channel.model} channel"


def _margin(algorithm: Algorithm) -> str:
    if algorithm.outage_target:
        return f"outage target {100 * algorithm.outage_target:g}%"
    return f"margin {algorithm.margin_db:g} dB" if algorithm.margin_db else "feasible" * algorithm.feasible


def _subtitle(result: Result) -> str:
    scenario, run = result.scenario, result.scenario.run
    parts = [
        "" if scenario.problem.name == FLOW_POWER else f"problem {scenario.problem.name}",
        describe_channel(scenario),
        f"T̄ = {run.update_period}",
        f"backoff {scenario.algorithm.backoff:g}" if scenario.algorithm.backoff else "",
        _margin(scenario.algorithm),
        f"estimation error {error:g} dB" if (error := scenario.channel.estimation_error_db) else "",
        f"seed {run.seed}",
        f"{run.engine} engine",
        f"{run.clock} clock",
        result.summary["status"],
    ]
    return " · ".join(filter(None, parts))


def _outcome(result: Result) -> list[str]:
    summary, planned = result.summary, result.scenario.run.slots
    rule, slots = summary["algorithm"], summary["slots"]
    sentences = {
        "diverged": [f"The rule {rule} diverged after {slots:,} of {counted(planned, 'slot')}."],
        "interrupted": [f"The run was interrupted after {slots:,} of {counted(planned, 'slot')}."],
    }.get(summary["status"], [])
    if not slots:
        return sentences or ["No slot was recorded."]
    if summary["efficiency"] is not None:
        sentences.append(
            f"What the network delivered was worth {of_run(summary, 'efficiency')} of the optimal rates. For "
            f"{of_run(summary, 'flow_outage')} of flows and time it carried under {CARRIED:.0%} of what "
            "was sent."
        )
    if verdict := target_verdict(summary):
        sentences.append(f"The outage {verdict}.")
    if per_nat := result.model.mbps_per_nat:
        got, best = (
            per_nat * float(result.tracking.means[f"{name}_rate"].sum()) for name in ("delivered", "optimal")
        )
        sentences.append(f"The flows got {number(got)} Mbit/s in all; the optimum has {number(best)}.")
    size = float((result.tracking.means["optimal_rate"] ** 2).sum() ** 0.5)
    error = summary["eae_rate"]
    relative = f" ({percent(error / size)} of their size)" if error is not None and error < size else ""
    changes = summary["channel_changes"]
    sentences.append(
        f"Over {counted(slots, 'slot')} with "
        f"{counted(changes, 'channel change') if changes else 'a steady channel'}, the rates of {rule} were "
        f"on average {of_run(summary, 'eae_rate')}{' nats' * bool(per_nat)} from the optimal rates{relative}."
    )
    delivered, optimal = (of_run(summary, f"{name}_utility") for name in ("delivered", "optimal"))
    sentences.append(f"The network delivered a utility of {delivered}; the optimum is {optimal}.")
    if summary["outage"]:
        family = max(summary["outage_by_family"], key=summary["outage_by_family"].__getitem__)
        cause = "a lost node" if family == LOST else f"the {family} family"
        sentences.append(
            f"For {of_run(summary, 'outage')} of the time {outage.causes(result)}, "
            f"most often because of {cause}."
        )
    else:
        sentences.append(f"No constraint was broken by more than {OUTAGE_TOLERANCE} after the warm-up.")
    return sentences


def _caveats(summary: Summary) -> list[str]:
    sentences = []
    if lost := {event["node"] for event in summary["events"] if event["kind"] == "lost"}:
        last = {event["node"]: event["kind"] for event in summary["events"]}
        back = sum(last[node] == "back" for node in lost)
        sentences.append(f"The run lost {counted(len(lost), 'node')}, of which {back or 'none'} came back.")
    if not summary["distributed"]:
        sentences.append(
            f"The rule {summary['algorithm']} is not distributed: the coordinator gathers all gains and "
            "computes every update, so it is a reference and not a protocol."
        )
    return sentences


def _add_overhead(page: Page, summary: Summary) -> None:
    page.section("Overhead")
    between = "between nodes" if summary["distributed"] else "between the nodes and the coordinator"
    page.text(
        f"Messages {between}, in the whole network, with lost ones. Bytes are the payload. "
        "Hops count each message once for every link that it would cross."
    )
    updates, per_s = summary["updates"], summary["updates_per_s"]
    rows = []
    per_update = {
        "messages": summary["messages_per_update"],
        "bytes": summary["bytes_per_update"],
        "hops": summary["hops_per_update"],
    }
    for name, each in per_update.items():
        if each is not None:
            rows.append(
                [name, each, each / summary["nodes"], each * updates / summary["slots"], each * updates]
            )
    header = ["", "Per update", "Per update and node", "Per slot", "In all"]
    page.table(header, rows)
    page.text(f"The run made {counted(updates, 'update')}, {number(per_s)} a second.")
