"""Where the advised choice's loss comes from, and which link or machine would cut it most.

Both are found by replaying it with one thing changed, on the same channel paths.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from statistics import fmean, median
from time import monotonic
from typing import Literal

from coordinator.analysis.latency import LOOPBACK_MS
from coordinator.measurement import Measurement, Way, Work
from coordinator.measurement.fit import MOST_SKIPPED
from coordinator.measurement.schema import host_ms
from coordinator.scenario import Scenario
from coordinator.scenario.sections import Impairment
from fadenum.digits import listed
from fadenum.studies.advise.advice import Improvement, Split
from fadenum.studies.advise.layout import shortest_ms
from fadenum.studies.advise.race import Entrant, Race
from fadenum.studies.advise.replays import Choice, Replays
from fadenum.studies.common.parcel import Packer
from fadenum.studies.common.statistics import ROUNDING

MOST_LINKS = MOST_MACHINES = 2  # that are tried: the slowest, and the busiest
NEARLY_SLOWEST = 0.5  # of the slowest link's delay, or the busiest machine's load; the rest are not tried
MOST_SEEDS = 4


@dataclass
class _Change:
    kind: Literal["link", "machine"]
    name: str
    measurement: Measurement
    overrides: dict[str, object] = field(default_factory=dict)
    pairs: list[list[str | None]] = field(default_factory=list)
    delay_ms: float | None = None


def find_causes(
    replays: Replays, race: Race, measurement: Measurement, until: float
) -> tuple[Split, list[Improvement]]:
    winner, scenario = race.winner, replays.scenario(race.winner.choice, 0)
    changes = [*slow_links(measurement, scenario), *_busy_machines(measurement, scenario)]
    tried = [_choices(race, replays, shortest_ms(change.measurement, scenario)) for change in changes]
    each_s = replays.time_for([winner.choice, *(choice for choices in tried for choice in choices)])
    seeds = range(max(1, min(race.seeds, MOST_SEEDS, int((until - monotonic()) / each_s))))
    batches = [replays.cells(winner.choice, seeds, Packer(), {"impairment": {}}, "held")]
    for change, choices in zip(changes, tried, strict=True):
        packer = Packer(change.measurement)
        batches += [replays.cells(choice, seeds, packer, change.overrides) for choice in choices]
    groups = iter(replays.run(batches))
    split, found = _split(winner, Entrant(winner.choice, next(groups))), []
    for change, choices in zip(changes, tried, strict=True):
        outcomes = [Entrant(choice, next(groups)) for choice in choices]
        sound = [
            entrant
            for entrant in outcomes
            if len(entrant.group.complete) == len(seeds)
            and entrant.group["skipped_ticks"].mean <= MOST_SKIPPED
            and (race.holds(entrant) or entrant.choice == winner.choice or not race.holds(winner))
        ]
        if best := min(sound, key=lambda entrant: entrant.loss, default=None):
            found.append(
                Improvement(
                    kind=change.kind,
                    name=change.name,
                    pairs=change.pairs,
                    delay_ms=change.delay_ms,
                    loss_cut=1.0 - best.loss_over(winner),
                    algorithm=best.choice.rule,
                    period_ms=best.choice.period_ms,
                )
            )
    return split, sorted(found, key=lambda improvement: -improvement["loss_cut"])


def _choices(race: Race, replays: Replays, floor_ms: float) -> list[Choice]:
    """The advised one, the runner-up, and down to half the period if the changed cluster can keep that."""
    advised, other = race.winner.choice, race.runner_up()
    shorter = [
        p for p in replays.layout.possible_ms if max(floor_ms, advised.period_ms / 2) <= p < advised.period_ms
    ]
    return [
        advised,
        *([other.choice] if other else []),
        *(Choice(advised.rule, p) for p in sorted(shorter)[:1]),
    ]


def _split(winner: Entrant, instant: Entrant) -> Split:
    """In the proportions of the seeds that were run without latency."""
    runs, total = instant.group.complete, winner.loss
    real = fmean([winner.losses[run["seed"]] for run in runs] or [0.0])
    if real < ROUNDING:
        return Split(total=total, latency=0.0, period=0.0, rule=total)
    held, scale = 1.0 - fmean(run["detail"]["held_efficiency"] for run in runs), total / real
    return Split(
        total=total,
        latency=scale * (real - instant.loss),
        period=scale * held,
        rule=scale * (instant.loss - held),
    )


def link_name(measurement: Measurement, way: Way) -> str:
    """The ways between two machines share a cable. Within one machine, each is a link of its own."""
    a, b = measurement.processes[way.a], measurement.processes[way.b]
    if a.machine != b.machine:
        return f"the cable between {listed(sorted([a.machine, b.machine]))}"
    return (
        f"the link between node {a.node!r} and {'the coordinator' if b.node is None else f'node {b.node!r}'}"
    )


def slow_links(measurement: Measurement, scenario: Scenario) -> list[_Change]:
    links: defaultdict[str, list[Way]] = defaultdict(list)
    for way in measurement.ways:
        links[link_name(measurement, way)].append(way)
    found = []
    for name, ways in links.items():
        instant = tuple(
            way.model_copy(update={"delay_ms": (0.0,)}) if way in ways else way for way in measurement.ways
        )
        pairs = [[measurement.processes[end].node for end in (way.a, way.b)] for way in ways]
        delay_ms = median(way.median_ms for way in ways)
        found.append(
            _Change("link", name, measurement.model_copy(update={"ways": instant}), {}, pairs, delay_ms)
        )
    found += _impaired_links(measurement, scenario.impairment)
    found.sort(key=lambda change: -(change.delay_ms or 0.0))
    least_ms = max(LOOPBACK_MS, NEARLY_SLOWEST * (found[0].delay_ms or 0.0))
    return [change for change in found[:MOST_LINKS] if (change.delay_ms or 0.0) >= least_ms]


def _impaired_links(measurement: Measurement, impairment: Impairment) -> list[_Change]:
    table, none = impairment.model_dump(exclude_none=True), {"delay_ms": 0.0, "jitter_ms": 0.0}
    name = "the links that impairment.delay_ms delays"
    found = [_Change("link", name, measurement, {"impairment": table | none}, [], impairment.delay_ms)]
    for number, pair in enumerate(impairment.pairs):
        pairs = [entry | none if n == number else entry for n, entry in enumerate(table["pairs"])]
        name = f"the link between node {pair.a!r} and node {pair.b!r}"
        found.append(
            _Change("link", name, measurement, {"impairment.pairs": pairs}, [[pair.a, pair.b]], pair.delay_ms)
        )
    return found


def host_names(measurement: Measurement) -> dict[str, str]:
    """Machines that are containers or namespaces can share one host's cores."""
    machines: defaultdict[str, list[str]] = defaultdict(list)
    for process in measurement.processes:
        if process.machine not in machines[process.host]:
            machines[process.host].append(process.machine)
    return {
        host: names[0] if len(names) == 1 else f"the host that {listed(sorted(names))} share"
        for host, names in machines.items()
    }


def _busy_machines(measurement: Measurement, scenario: Scenario) -> list[_Change]:
    loads = host_ms(measurement.processes, measurement.work_in(scenario))
    busiest = sorted(loads, key=lambda host: -loads[host])[:MOST_MACHINES]

    def faster(table: dict[str, tuple[Work, ...]], host: str) -> dict[str, tuple[Work, ...]]:
        factors = [0.5 if process.host == host else 1.0 for process in measurement.processes]
        return {key: tuple(map(Work.scaled, work, factors)) for key, work in table.items()}

    return [
        _Change(
            "machine",
            host_names(measurement)[host],
            measurement.model_copy(
                update={
                    "work": faster(measurement.work, host),
                    "overload": faster(measurement.overload, host),
                    "ways": _less_handling(measurement, measurement.work_in(scenario), host),
                }
            ),
        )
        for host in busiest
        if loads[host] >= NEARLY_SLOWEST * loads[busiest[0]]
    ]


def _less_handling(measurement: Measurement, work: tuple[Work, ...], host: str) -> tuple[Way, ...]:
    """A way's delay includes its ends' handling, of which that host then saves half."""
    ways = []
    for way in measurement.ways:
        ends = [work[end] for end in (way.a, way.b) if measurement.processes[end].host == host]
        saved_ms = sum(end.loop_ms + end.transport_ms for end in ends) / 2
        ways.append(
            way.model_copy(update={"delay_ms": tuple(max(0.0, ms - saved_ms) for ms in way.delay_ms)})
        )
    return tuple(ways)
