"""Latency, from the record of either engine. docs/latency.md defines each metric."""

import math
from collections import Counter, defaultdict
from typing import Final, TypedDict

import numpy as np

from coordinator.analysis.histogram import Durations, Histogram
from coordinator.model import Model
from coordinator.record import Record
from node_agent.arrays import Floats, Ints
from node_agent.node import CENTRE, DEADLINE

PARTS: Final = ("delivery", "compute", "wait")
COUNTERS = ("lost", "late", "stale", "malformed")  # always given; the others only if they occurred
DROPPED = ("malformed", "oversized", "non_finite", "impostor", "not_a_peer", "unknown_key")
TOLERATED = 0.01  # the share of missed deadlines, or of late ticks, that passes without a warning
HOST_ALONE = "The host, not the network, is the limit"
LOOPBACK_MS = 1.0  # a round trip that is no longer is the hosts' own work
OPEN_UPDATES = 4096  # how far apart in the record two reports of one update may lie


class NodeTimes(TypedDict):
    node: str
    delivery_ms: float
    compute_ms: float
    wait_ms: float
    deadline_miss: float


class RoundTrip(TypedDict):
    a: str
    b: str | None  # None is the coordinator, under `central`
    min_ms: float
    p50_ms: float
    p99_ms: float
    max_ms: float
    mean_ms: float
    samples: int


class Ticks(Durations):
    """How late the coordinator's own ticks left."""

    skipped: int
    late_share: float
    hub_p99_ms: float | None


class Latency(Durations):
    """The `latency` table of summary.json. Its own durations are those of a whole update."""

    deadline_miss: float | None
    updates: int
    period_ms: float | None
    virtual: bool
    delivery: Durations
    compute: Durations
    wait: Durations
    slowest_node: NodeTimes | None
    slowest_pair: RoundTrip | None
    ticks: Ticks | None
    messages: dict[str, int]
    nodes: list[NodeTimes]
    round_trips: list[RoundTrip]


def summarise(record: Record, model: Model) -> Latency:
    run = model.scenario.run
    period_ms = run.period_ms
    timings = Timings(record, model)
    whole = timings.whole.durations()
    nodes = timings.by_node()
    pairs = _round_trips(record, model)
    messages = Counter(dict.fromkeys(COUNTERS, 0))
    for note in record.notes("counts"):
        messages.update(note["counts"])
    slowest_node = max(nodes, key=lambda node: node["delivery_ms"] + node["compute_ms"], default=None)
    if record.hangs:  # that node is the slowest, and has no time to show for it
        slowest_node = None
    slowest_pair = max(pairs, key=lambda pair: pair["p50_ms"], default=None)
    return {
        **whole,
        "deadline_miss": timings.missed / timings.updates if timings.updates else None,
        "updates": timings.updates,
        "period_ms": period_ms if run.clock == "realtime" else None,
        "virtual": run.engine == "inline",
        "delivery": timings.parts["delivery"].durations(),
        "compute": timings.parts["compute"].durations(),
        "wait": timings.parts["wait"].durations(),
        # Where nothing takes any time, nothing is the slowest.
        "slowest_node": slowest_node if slowest_node and slowest_node["compute_ms"] else None,
        "slowest_pair": slowest_pair if slowest_pair and slowest_pair["p50_ms"] else None,
        "ticks": _ticks(record, period_ms),
        "messages": dict(messages),
        "nodes": nodes,
        "round_trips": pairs,
    }


def warnings(latency: Latency) -> list[str]:
    """What a reader must know before trusting the run's metrics."""
    found = []
    period_ms, ticks = latency["period_ms"], latency["ticks"]
    # The quickest probe shows the network alone. If even that takes most of a period, the blame is shared.
    slow_link = any(
        pair["min_ms"] > max(LOOPBACK_MS, DEADLINE * (period_ms or 0)) for pair in latency["round_trips"]
    )
    host = "The host is a limit, as well as the network" if slow_link else HOST_ALONE
    if (latency["deadline_miss"] or 0) >= TOLERATED and period_ms:
        found.append(
            f"{latency['deadline_miss']:.1%} of the updates missed a deadline of the {period_ms:g} ms period."
        )
        compute_ms, slowest = latency["compute"]["p99_ms"] or 0, latency["slowest_node"]
        if slowest and not latency["virtual"] and compute_ms > period_ms / 2:
            found.append(
                f"{host}: computing takes up to {compute_ms:g} ms "
                f"of the period (slowest node: {slowest['node']!r})."
            )
    if ticks and period_ms and ticks["late_share"] >= TOLERATED:
        centre_ms = ticks["hub_p99_ms"] or 0
        cause = (
            f" The coordinator also computes the steps of `central`, which take up to {centre_ms:g} ms."
            if centre_ms > (1 - DEADLINE) * period_ms
            else ""
        )
        found.append(
            f"{host}: {ticks['late_share']:.1%} of the coordinator's "
            f"own ticks were late or skipped, by up to {ticks['max_ms']:,.1f} ms.{cause} "
            "Use a longer period or a quieter machine."
        )
    if dropped := [
        f"{n:,} {name.replace('_', ' ')}" for name in DROPPED if (n := latency["messages"].get(name))
    ]:
        found.append(f"Messages or connections were dropped: {', '.join(dropped)}.")
    return found


class Timings:
    """The reports of the updates after the warm-up, or of all updates if the run ended before that.

    An update lasts as long as its slowest node. It is missed if any node that was not lost missed a deadline
    in it, or never made it.
    """

    def __init__(self, record: Record, model: Model) -> None:
        run = model.scenario.run
        self._ids, self._period = model.nodes, run.update_period
        last = math.ceil(record.slots / run.update_period)
        first = 1 + math.ceil(run.warmup / run.update_period)
        self._base = first = first if first <= last else 1
        comings = [event for event in record.events if event["kind"] in ("lost", "back")]
        self._event_slots = [event["slot"] for event in comings]
        self._present = len(self._ids) + np.cumsum([0, *(1 if e["kind"] == "back" else -1 for e in comings)])
        self.whole, self.parts = Histogram(), {part: Histogram() for part in PARTS}
        self.updates = self.missed = 0
        self._sums = np.zeros((len(self._ids), 5))  # by node: the three parts, misses, reports
        self._open = np.zeros((3, 0))  # by update from `_base` on: its duration, its misses, its reports
        for batch in record.batches():
            counted = (batch.update >= first) & (batch.update <= last)
            if counted.any():
                self._add(batch.node[counted], batch.update[counted], batch.timing[counted])
        self._extend(last)
        self._close(self._open.shape[1])

    def by_node(self) -> list[NodeTimes]:
        """Each node's mean times, and the share of its reports that missed a deadline."""
        return [
            {
                "node": node_id,
                "delivery_ms": 1e3 * delivery / reports,
                "compute_ms": 1e3 * compute / reports,
                "wait_ms": 1e3 * wait / reports,
                "deadline_miss": misses / reports,
            }
            for node_id, (delivery, compute, wait, misses, reports) in zip(
                self._ids, self._sums.tolist(), strict=True
            )
            if reports
        ]

    def _add(self, node: Ints, update: Ints, timing: Floats) -> None:
        for column, part in enumerate(PARTS):
            self.parts[part].add(timing[:, column])
        np.add.at(self._sums, node, np.column_stack([timing, np.ones(len(node))]))
        self._extend(int(update.max()))
        in_time = update >= self._base
        place, timing = update[in_time] - self._base, timing[in_time]
        np.maximum.at(self._open[0], place, timing[:, :3].sum(axis=1))
        np.add.at(self._open[1], place, timing[:, 3])
        np.add.at(self._open[2], place, 1)
        self._close(max(0, self._open.shape[1] - OPEN_UPDATES))

    def _extend(self, update: int) -> None:
        more = max(0, update + 1 - self._base - self._open.shape[1])
        self._open = np.hstack([self._open, np.zeros((3, more))])

    def _close(self, count: int) -> None:
        (duration, misses, reports), self._open = self._open[:, :count], self._open[:, count:]
        slots = (self._base - 1 + np.arange(count)) * self._period
        expected = self._present[np.searchsorted(self._event_slots, slots, side="right")]
        self.whole.add(duration[reports > 0])
        self.updates += count
        self.missed += int(((misses > 0) | (reports < expected)).sum())
        self._base += count


def _round_trips(record: Record, model: Model) -> list[RoundTrip]:
    """An entry for each pair, from both ends' probes."""
    pairs: defaultdict[tuple[int, int], Histogram] = defaultdict(Histogram)
    unsorted: defaultdict[tuple[int, int], list[float]] = defaultdict(list)
    for note in record.notes("round_trips"):
        a, b = sorted((note["a"], note["b"]))
        pair = (b, a) if a == CENTRE else (a, b)
        unsorted[pair] += note["seconds"]
        if len(unsorted[pair]) >= 256:
            pairs[pair].add(unsorted.pop(pair))
    for pair, seconds in unsorted.items():
        pairs[pair].add(seconds)
    return [
        {
            "a": model.nodes[a],
            "b": None if b == CENTRE else model.nodes[b],
            "min_ms": times.quantile(0.0),
            "p50_ms": times.quantile(0.5),
            "p99_ms": times.quantile(0.99),
            "max_ms": times.longest,
            "mean_ms": times.mean,
            "samples": times.count,
        }
        for (a, b), times in sorted(pairs.items())
        if times.count
    ]


def _ticks(record: Record, period_ms: float) -> Ticks | None:
    """How well the coordinator kept its own time. A tick is late once it has used up the nodes' margin."""
    lateness, centre = Histogram(), Histogram()
    late = skipped = 0
    for note in record.notes("ticks"):
        lateness.add(note["late_s"])
        centre.add(note["hub_s"])
        late += sum(1e3 * seconds > (1 - DEADLINE) * period_ms for seconds in note["late_s"])
        skipped += note["skipped"]
    if not lateness.count:
        return None
    return {
        **lateness.durations(),
        "skipped": skipped,
        "late_share": (late + skipped) / (lateness.count + skipped),
        "hub_p99_ms": centre.quantiles(0.99)[0],
    }
