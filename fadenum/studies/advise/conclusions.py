"""From the race, the causes and the confirmation to the advice."""

from coordinator.analysis.summary import Summary
from coordinator.measurement import Measurement
from coordinator.scenario import Scenario
from fadenum.studies.advise.advice import FORMAT, TIED, Advice, Figures, Improvement, Means, Split
from fadenum.studies.advise.causes import host_names, link_name
from fadenum.studies.advise.layout import Layout, has_schedule
from fadenum.studies.advise.race import Entrant, Race
from fadenum.studies.advise.sentences import sentences

# A replay agrees with its run within this share of the run's figure, or else within these.
AGREEMENT, SAME_LOSS, SAME_OUTAGE = 0.2, 2e-4, 2e-3


def figures(summary: Summary, scenario: Scenario) -> Figures:
    return {
        "efficiency": summary["efficiency"],
        "flow_outage": summary["flow_outage"],
        "deadline_miss": summary["latency"]["deadline_miss"],
        "update_ms": summary["latency"]["p50_ms"],
        "seconds": float(f"{summary['slots'] * scenario.run.slot_s:.9g}"),
        "channel_changes": summary["channel_changes"],
        "status": summary["status"],
    }


def conclude(
    scenario: Scenario,
    layout: Layout,
    measurement: Measurement,
    race: Race,
    causes: tuple[Split, list[Improvement]],
    predicted: Figures,
    confirmed: Figures | None,
    warnings: list[str],
) -> Advice:
    whole, hosts = bool(confirmed and confirmed["status"] == "complete"), host_names(measurement)
    advice: Advice = {
        "format": FORMAT,
        "status": "complete" if whole else "degraded" if confirmed else "unconfirmed",
        "scenario": scenario.name,
        "algorithm": race.winner.choice.rule,
        "period_ms": race.winner.choice.period_ms,
        "outage_target": race.target,
        "target_held": race.holds(race.winner) if race.target else None,
        "predicted": predicted,
        "confirmed": confirmed,
        "agrees": agree(predicted, confirmed) if confirmed and whole else None,
        "long_run": _means(race.winner, race),
        "nearly_as_good": _means(race.nearly_as_good(), race),
        "loss": causes[0],
        "improvements": causes[1],
        "channel_changes": None if scenario.channel.model == "static" else int(race.winner.group.events),
        "seconds": layout.seconds,
        "slot_ms": layout.slot_ms,
        "shortest_ms": layout.shortest_ms,
        "candidates": [_means(entrant, race) for entrant in race.entrants],
        "ways": [
            {
                "a": measurement.processes[way.a].node,
                "b": measurement.processes[way.b].node,
                "link": link_name(measurement, way),
                "least_ms": min(way.delay_ms),
                "median_ms": way.median_ms,
                "longest_ms": max(way.delay_ms),
                "probes": way.probes,
            }
            for way in measurement.ways
        ],
        "processes": [
            {
                "node": process.node,
                "host": hosts[process.host],
                "cores": process.cores,
                "update_ms": {key: work[number].update_ms for key, work in measurement.work.items()},
            }
            for number, process in enumerate(measurement.processes)
        ],
        "answer": [],
        "warnings": [*warnings, *_evidence(scenario, layout, race)],
    }
    advice["answer"] = sentences(advice)
    return advice


def agree(predicted: Figures, confirmed: Figures) -> bool:
    def close(ours: float | None, real: float | None, whole: float, enough: float) -> bool:
        return (
            ours is not None
            and real is not None
            and abs(ours - real) <= max(AGREEMENT * abs(whole - real), enough)
        )

    return close(predicted["efficiency"], confirmed["efficiency"], 1.0, SAME_LOSS) and close(
        predicted["flow_outage"], confirmed["flow_outage"], 0.0, SAME_OUTAGE
    )


def _means(entrant: Entrant, race: Race) -> Means:
    group, (rule, period_ms) = entrant.group, entrant.choice
    efficiency, outage = group["efficiency"].saved, entrant.outage_seen.saved

    def per_s(metric: str) -> float | None:
        return None if (mean := group[metric].saved[0]) is None else 1e3 * mean / period_ms

    beaten = "loses more" if race.holds(entrant) else "misses the outage target"
    verdict = "advised" if entrant is race.winner else TIED if entrant in race.rivals else beaten
    return {
        "algorithm": rule,
        "period_ms": period_ms,
        "seeds": len(group.complete),
        "efficiency": efficiency[0],
        "flow_outage": outage[0],
        "deadline_miss": group["deadline_miss"].saved[0],
        "intervals": {"efficiency": efficiency[1], "flow_outage": outage[1]},
        "loss_ratio": None if efficiency[0] is None else entrant.loss_over(race.winner),
        "messages_per_s": per_s("messages_per_update"),
        "bytes_per_s": per_s("bytes_per_update"),
        "verdict": entrant.out or verdict,
    }


def _evidence(scenario: Scenario, layout: Layout, race: Race) -> list[str]:
    group = race.winner.group
    found = []
    if scenario.channel.model == "static":
        found.append(
            "The channel never fades, so the advice is only on settling after the start or an event."
        )
    if has_schedule(scenario) and layout.seconds < scenario.run.slots * scenario.run.slot_s:
        found.append(f"The replays have only the first {layout.seconds:g} s of the schedule: see --seconds.")
    if layout.least_ms > min(layout.shortest_ms.values()):
        found.append(
            f"No period under {layout.least_ms:.3g} ms was tried, since slow fading needs long replays. "
            "More --budget would try them."
        )
    if group.source == "trace":
        found.append(
            "Every seed, and the confirmation, replays the start of the one trace. So the intervals cover "
            "only the cluster's timing, not the channel."
        )
    return found
