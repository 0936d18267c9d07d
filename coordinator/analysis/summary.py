"""The content of summary.json."""

from typing import Literal, NotRequired, cast

import numpy as np

from coordinator.analysis import latency
from coordinator.analysis.latency import Latency
from coordinator.analysis.optimum import beyond_reach, doubts, examine, rates_mbps
from coordinator.analysis.settling import Settled
from coordinator.analysis.tracking import RATE_FLOOR, Metrics, Tracking
from coordinator.channel.measured.account import Account
from coordinator.model import Model
from coordinator.model.optimum import rate_bias
from coordinator.plain import json_ready
from coordinator.record import Record
from coordinator.record.status import Event, Status
from node_agent.rules.central import Central
from node_agent.wire.release import UNCOMPILED, same_code

SETTLED_WITHIN = 0.01
SETTLED_SLOTS = 5
FLOOR_SHARE = 1e-3  # of the delivered utility, which its floor may add without a warning

Convention = Literal["received", "computed", "mixed"]


class Summary(Metrics):
    """A plain dict to users. docs/results.md says what each key means."""

    format: int
    version: str
    compiled: bool
    node_versions: dict[str, str]
    status: Status
    powers_count: Convention
    scenario: str
    algorithm: str
    distributed: bool
    engine: str
    clock: str
    nodes: int
    seed: int
    update_period: int
    slots: int
    warmup: int
    updates: int
    channel_changes: int
    outage_target: float | None
    target_held: bool | None
    settled: bool | None
    residual: float | None
    uncertified: int
    regularization: float
    regularization_bias: float | None
    rates: dict[str, float]
    rates_mbps: NotRequired[dict[str, float]]
    duration_s: float
    updates_per_s: float | None
    messages_per_update: float | None
    bytes_per_update: float | None
    hops_per_update: float | None
    latency: Latency
    trace: Account | None
    events: list[Event]
    schedule: list[Settled]
    warnings: list[str]


def summarise(record: Record, model: Model, tracking: Tracking) -> Summary:
    scenario, run = model.scenario, model.scenario.run
    updates = _updates(record, run.update_period)
    last = record.start if tracking.last is None else tracking.last.y[-1]
    timing = latency.summarise(record, model)
    trace = cast(Account | None, next(record.notes("trace"), None)) if scenario.channel.file else None
    bias = float(tracking.means["bias"]) if tracking.means else None
    optimum_warnings = doubts(
        model, tracking.residual, tracking.uncertified, tracking.optimum_error, bias or 0.0
    )
    distance = None
    if tracking.last is not None and tracking.mean_gains is not None:
        optimum = tracking.last.targets.exact[-1]
        if scenario.algorithm.backoff:
            conditions = model.conditions(tracking.mean_gains[None], np.array([record.slots - 1]))[0]
            optimum, quality = examine(model, conditions)
            optimum_warnings += [text for text in quality["warnings"] if text == beyond_reach(model)]
        exact_gains = not (scenario.channel.estimation_error_db or scenario.algorithm.margin_db)
        if exact_gains and not tracking.changes and not tracking.settling.changes():
            gaps = rate_bias(tracking.last.y[-SETTLED_SLOTS:, model.rates], optimum[model.rates])
            distance = float(gaps.max())

    still_lost = any(until > record.slots - SETTLED_SLOTS for _, _, until in tracking.lost_spells)

    metrics, target = tracking.metrics(), scenario.algorithm.outage_target
    held = _held(target, metrics)

    def per_update(total: float) -> float | None:
        return total / updates if updates else None

    summary: Summary = {
        "format": record.format,
        "version": record.version,
        "compiled": record.compiled and not _uncompiled_nodes(record),
        "node_versions": _node_versions(record, model),
        "status": record.status,
        "powers_count": _convention(record, model),
        "scenario": scenario.name,
        "algorithm": scenario.algorithm.name,
        "distributed": scenario.algorithm.name != Central.name,
        "engine": run.engine,
        "clock": run.clock,
        "nodes": len(model.nodes),
        "seed": run.seed,
        "update_period": run.update_period,
        "slots": record.slots,
        "warmup": tracking.warmup,
        "updates": updates,
        "channel_changes": max(tracking.changes, 0),
        **metrics,
        "outage_target": target,
        "target_held": held,
        "settled": None if distance is None else distance <= SETTLED_WITHIN and not still_lost,
        "residual": tracking.residual,
        "uncertified": tracking.uncertified,
        "regularization": model.epsilon,
        "regularization_bias": bias,
        "rates": {} if last is None else dict(zip(model.rate_ids, last[model.rates].tolist(), strict=True)),
        "duration_s": record.slots * run.slot_s,
        "updates_per_s": updates / record.elapsed_s if record.elapsed_s > 0.0 else None,
        "messages_per_update": per_update(record.messages),
        "bytes_per_update": per_update(record.bytes),
        "hops_per_update": per_update(record.hops),
        "latency": timing,
        "trace": trace,
        "events": record.events,
        "schedule": tracking.settling.changes(),
        "warnings": [
            *_convention_warnings(record, model),
            *_version_warnings(record, model),
            *_compiled_warnings(record, model),
            *(f"Node {event['node']!r} was given up: {event['detail']}." for event in record.hangs[:10]),
            *_target_warnings(target, metrics["flow_outage"], held),
            *_delivery_warnings(model, tracking),
            *(trace["warnings"] if trace else []),
            *_warnings(record, model, tracking, distance),
            *optimum_warnings,
            *latency.warnings(timing),
        ],
    }
    finite: Summary = json_ready(summary if last is None else summary | rates_mbps(model, last))
    return finite


def _updates(record: Record, period: int) -> int:
    """The updates of the recorded slots that at least one node reported. A real-time clock can skip some."""
    seen = np.zeros(-(-record.slots // period) + 1, dtype=bool)
    for batch in record.batches():
        seen[batch.update[(batch.update > 0) & (batch.update < len(seen))]] = True
    return int(seen.sum())


def _convention(record: Record, model: Model) -> Convention:
    """From when a link's P and c count: once its transmitter has received them, or they were computed."""
    old = [transmitter in record.protocol_1 for _, transmitter in model.told()]
    if record.format == 1 or (old and all(old)):
        return "computed"
    return "mixed" if any(old) else "received"


def _convention_warnings(record: Record, model: Model) -> list[str]:
    flattering = "count once computed, even if their message was late or lost"
    if record.format == 1:
        return [
            f"This record has format 1: powers {flattering}, and time counts in whole slots. "
            "With loss or the real-time clock that flatters the metrics, so repeat the run."
        ]
    if record.protocol_1:
        return [
            f"Protocol 1 was spoken by {_named(model, sorted(record.protocol_1))}. The powers of the "
            f"links from there {flattering}, and a tick that waited there counts at half its wait."
        ]
    return []


def _node_versions(record: Record, model: Model) -> dict[str, str]:
    """A node that was started again as another version has both."""
    found: dict[int, list[str]] = {}
    for note in record.notes("release"):
        found.setdefault(note["node"], []).append(note["release"])
    return {model.nodes[node]: ", ".join(found[node]) for node in sorted(found)}


def _uncompiled_nodes(record: Record) -> list[int]:
    return sorted({note["node"] for note in record.notes("release") if note["release"].endswith(UNCOMPILED)})


def _compiled_warnings(record: Record, model: Model) -> list[str]:
    """A coordinator that is not compiled itself has said so at the start."""
    if not record.compiled or not (nodes := _uncompiled_nodes(record)):
        return []
    return [
        f"The core is not compiled at {_named(model, nodes)}, so updates took longer there. On those "
        "machines, `fadenum --version` gives the command that cures it."
    ]


def _version_warnings(record: Record, model: Model) -> list[str]:
    others: dict[tuple[str, str], list[int]] = {}
    for note in record.notes("release"):
        if not same_code(note["release"], note["ours"]):
            others.setdefault((note["release"], note["ours"]), []).append(note["node"])
    return [
        f"The version of {_named(model, nodes)} was {theirs}, and the coordinator's {ours}. Other code may "
        "have other constants, and change every metric: install the same fadenum on every machine."
        for (theirs, ours), nodes in others.items()
    ]


def _held(target: float | None, metrics: Metrics) -> bool | None:
    """None unless the whole interval of the flow outage lies on one side of the target."""
    outage, margin = metrics["flow_outage"], metrics["intervals"]["flow_outage"]
    if target is None or outage is None or margin is None or outage - margin <= target < outage + margin:
        return None
    return outage <= target


def _target_warnings(target: float | None, outage: float | None, held: bool | None) -> list[str]:
    if target is None or outage is None or outage <= target:
        return []
    doubt = "" if held is False else " in this run, which is too short to rule out chance"
    return [
        f"The outage target of {100 * target:g}% was not held{doubt}: the flow outage was "
        f"{100 * outage:.3g}%. The margins learn from failures, so a small target or a channel that jumps "
        "needs a long run.warmup. No margin mends a lost node."
    ]


def _delivery_warnings(model: Model, tracking: Tracking) -> list[str]:
    warnings, means = [], tracking.means
    if lost := sorted({node for node, _, _ in tracking.lost_spells}):
        warnings.append(
            f"The run lost {_named(model, lost)}. Flows from, through or to a lost node deliver nothing "
            "and are in outage. The errors are still those of its last values."
        )
    if means and abs(means["floor_gain"]) > FLOOR_SHARE * abs(means["delivered_utility"]):
        warnings.append(
            f"The floor decides delivered_utility: some delivered rates were below {RATE_FLOOR:g}, and "
            f"count as {RATE_FLOOR:g}.{' Use efficiency, which has no floor.' * model.has_rates}"
        )
    return warnings


def _named(model: Model, nodes: list[int]) -> str:
    names = ", ".join(repr(model.nodes[node]) for node in nodes[:10])
    return f"node{'s' * (len(nodes) > 1)} {names}{' and others' * (len(nodes) > 10)}"


def _warnings(record: Record, model: Model, tracking: Tracking, distance: float | None) -> list[str]:
    scenario, warnings = model.scenario, []
    if record.status == "diverged":
        warnings.append(f"The rule diverged after {record.slots} slots. The metrics are of the slots before.")
    if record.unread:
        warnings.append(f"The record's last {record.unread:,} bytes are torn or damaged, and were left out.")
    if not record.slots:
        warnings.append("No slot was recorded, so there are no metrics.")
    elif tracking.warmup != scenario.run.warmup:
        warnings.append("The run ended within its warm-up, so the metrics leave out a tenth of it instead.")
    if distance is not None and not distance <= SETTLED_WITHIN:
        warnings.append(
            f"The run has not settled: the channel never changed, yet a flow's last rate is {distance:.1%} "
            "from its optimum."
        )
    impairment = scenario.impairment
    delayed = (
        impairment.delay_ms
        or impairment.jitter_ms
        or any(p.delay_ms or p.jitter_ms for p in impairment.pairs)
    )
    if delayed and scenario.run.clock == "lockstep":
        warnings.append(
            'The lockstep clock waits out every delay. Set run.clock = "realtime" to see its cost.'
        )
    return warnings
