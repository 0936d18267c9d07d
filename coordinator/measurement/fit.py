"""From the records of real-time runs on one cluster to its measurement."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import nnls

from coordinator.measurement.schema import Measurement, Process, Way, Work, network_of, work_key
from coordinator.model import Model
from coordinator.record import Record
from node_agent.arrays import Floats
from node_agent.errors import ClusterError
from node_agent.impairment import Impairment
from node_agent.node import CENTRE
from node_agent.rules.central import Central
from node_agent.wire.messages import Costs, Step

DELAYS, FACTORS = 200, 40  # the most values that a distribution keeps
MOST_SKIPPED = 0.05  # of the updates; beyond it a cluster does not keep its period
MOST_STAGES = 64
LEAST_QUIET = 5  # probes of a way that met no update; with fewer, all count


def skipped_share(record: Record, made: int | None = None) -> float:
    """Of all nodes' updates, those that were never made, as when a process is too busy."""
    made = sum(len(batch.node) for batch in record.batches()) if made is None else made
    due = len(record.sizes) * -(-record.slots // max(1, record.update_period))
    return max(0.0, 1.0 - made / max(1, due))


class Run:
    """What one record says of its processes. `costs` lacks the nodes that were lost or speak protocol 1."""

    def __init__(self, record: Record, model: Model) -> None:
        self.record, self.model = record, model
        self.period_s = model.scenario.run.period_s
        self.costs = {note["node"]: Costs(*note["costs"]) for note in record.notes("costs")}
        batches = list(record.batches())
        self.node = np.concatenate([np.empty(0, dtype=int), *(batch.node for batch in batches)])
        self.update = np.concatenate([np.empty(0, dtype=int), *(batch.update for batch in batches)])
        self.timing = np.vstack([np.empty((0, 4)), *(batch.timing for batch in batches)])
        self.kept_up = skipped_share(record, len(self.node)) <= MOST_SKIPPED
        numbers = [*range(len(model.nodes)), CENTRE]
        self._impairments = {a: Impairment(model.pairs.impairment(a, numbers)) for a in numbers}

    def round_trips(self) -> Iterable[tuple[int, int, bool, float]]:
        """Each probe's ends, whether it left between two updates, and its seconds less the impairment."""
        busy_s = np.quantile(self.timing[:, :3].sum(axis=1), 0.95)
        centre_delays = self.model.scenario.algorithm.name == Central.name
        for a, costs in self.costs.items():
            for b, number, after_s, seconds in costs.probes:
                if b in self._impairments:
                    seconds -= self._impairments[a].probe_delay(b, number)
                    if b != CENTRE or centre_delays:
                        seconds -= self._impairments[b].probe_delay(a, number)
                    yield a, b, bool(busy_s < after_s < 0.9 * self.period_s), seconds

    def rough_round_trips(self) -> Iterable[tuple[int, int, bool, float]]:
        """The same from any record, for the nodes without `costs`. It includes their waits for a core."""
        for note in self.record.notes("round_trips"):
            a, b = note["a"], note["b"]
            if a not in self.costs and b != CENTRE:
                ends = (a, b), (b, a)
                added = np.mean([self._impairments[x].probe_delay(y, n) for x, y in ends for n in range(32)])
                yield from ((a, b, False, seconds - 2 * added) for seconds in note["seconds"])
        for node, delivery_s in zip(self.node.tolist(), self.timing[:, 0].tolist(), strict=True):
            if node not in self.costs:
                yield node, CENTRE, False, 2 * delivery_s


def fit_measurement(made: Iterable[Run], local: bool) -> Measurement:
    runs = [run for run in made if len(run.node)]
    if not runs:
        raise ClusterError("no update was recorded, so there is no measurement of the cluster")
    model, by_key = runs[0].model, defaultdict(list)
    for run in runs:
        by_key[work_key(run.model.scenario)].append(run)
    known = {number: costs for run in runs for number, costs in run.costs.items()}
    rough = [repr(node) for number, node in enumerate(model.nodes) if number not in known]
    return Measurement(
        local=local,
        network=network_of(model.scenario),
        impairment=model.scenario.impairment,
        processes=fit_processes(model, known, local),
        ways=_ways(runs),
        work={key: fit_work(_fullest(some)) for key, some in by_key.items()},
        overload={
            key: fit_work(max(behind, key=_period))
            for key, some in by_key.items()
            if (behind := [run for run in some if run.costs and run.period_s < _fullest(some).period_s])
        },
        warnings=(
            f"{len(rough)} of the nodes, such as {rough[0]}, told no CPU times: they were lost, or of "
            "version 0.1.0. Their waits for a core count as work, so a replay cannot see them overload.",
        )
        if rough
        else (),
    )


def distribution(samples: Sequence[float] | Floats, most: int) -> tuple[float, ...]:
    """The means of equal shares of the sorted samples, so that a rare long one keeps its weight."""
    ordered = np.sort(np.maximum(samples, 0.0))
    if len(ordered) > most:
        sums = np.interp(
            np.linspace(0, len(ordered), most + 1), range(len(ordered) + 1), [0, *ordered.cumsum()]
        )
        ordered = np.diff(sums) * most / len(ordered)
    return tuple(map(_rounded, ordered))


def fit_stages(steps: Sequence[Step]) -> Work:
    """By least squares, with no time below 0. What the fit leaves over becomes the spread."""
    if not (steps := [step for step in steps if 0 <= step[0] < step[0] + len(step[1]) <= MOST_STAGES]):
        return Work()
    stages = max(first + len(counts) for first, counts, _, _ in steps)
    design, times = np.zeros((len(steps), 3 * stages + 1)), np.array([1e3 * step[3] for step in steps])
    for row, (first, counts, new_gains, _) in zip(design, steps, strict=True):
        row[3 * first : 3 * (first + len(counts))] = [x for count in counts for x in (1, count > 0, count)]
        row[-1] = new_gains and not first
    # Where a stage always took steps, its time is put down to those: without any, it does next to nothing.
    design[:, :-1:3] *= (design[:, :-1:3] != design[:, 1::3]).any(axis=0)
    costs = nnls(design, times, maxiter=100 * design.shape[1])[0]
    fitted = design @ costs
    ratios = times[fitted > 0] / fitted[fitted > 0]
    rounded = [*map(_rounded, costs)]
    return Work(
        stages_ms=tuple(zip(rounded[:-1:3], rounded[1::3], rounded[2::3], strict=True)),
        gains_ms=rounded[-1],
        spread=distribution(ratios / ratios.mean(), FACTORS) if ratios.any() else (1.0,),
    )


def _period(run: Run) -> float:
    return run.period_s


def _fullest(runs: list[Run]) -> Run:
    """A process that often sleeps pays more for the same work. Costs matter most where the cores are nearly
    full, so they are those of the shortest period that the cluster kept up with.
    """
    most = max(len(run.costs) for run in runs)
    whole = [run for run in runs if len(run.costs) == most]
    kept = [run for run in whole if run.kept_up and len(run.costs) > 1]
    return min(kept, key=_period) if kept else max(whole, key=_period)


def fit_work(run: Run) -> tuple[Work, ...]:
    return tuple(_work_of(run, number) for number in (*range(len(run.model.nodes)), CENTRE))


def _work_of(run: Run, number: int) -> Work:
    if (costs := run.costs.get(number)) is None:
        times = 1e3 * run.timing[run.node == number, 1]
        if not times.any():
            return Work()
        mean = float(times.mean())
        return Work(update_ms=mean, stages_ms=((mean, 0, 0),), spread=distribution(times / mean, FACTORS))
    updates = len(np.unique(run.update)) if number == CENTRE else int((run.node == number).sum())
    stages_s = sum(step[3] for step in costs.steps)
    if begun := sum(step[0] == 0 for step in costs.steps):  # a long run has kept only its last steps
        stages_s *= updates / begun
    each_ms = 1e3 / (2 * max(costs.reads, 1))  # it sends about as many as it reads
    times_ms = {
        "update_ms": 1e3 * (stages_s + costs.loop_s + costs.transport_s) / max(updates, 1),
        "loop_ms": each_ms * costs.loop_s,
        "transport_ms": each_ms * costs.transport_s,
    }
    return fit_stages(costs.steps).model_copy(update={key: _rounded(ms) for key, ms in times_ms.items()})


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _ways(runs: list[Run]) -> tuple[Way, ...]:
    quiet: defaultdict[tuple[int, int], list[float]] = defaultdict(list)
    others: defaultdict[tuple[int, int], list[float]] = defaultdict(list)
    slowest = max(runs, key=_period)
    for run in runs:
        for a, b, idle, seconds in (*run.round_trips(), *(run.rough_round_trips() if run is slowest else ())):
            ends = (a, b) if b == CENTRE else (min(a, b), max(a, b))
            if idle or run is slowest:
                (quiet if idle else others)[ends].append(1e3 * seconds / 2)
    for node, node_id in enumerate(slowest.model.nodes):
        if (node, CENTRE) not in {*quiet, *others}:
            raise ClusterError(
                f"node {node_id!r} answered nothing, so there is no measurement of the cluster"
            )
    ways = []
    for a, b in sorted({*quiet, *others}):
        samples = quiet[a, b] + (others[a, b] if len(quiet[a, b]) < LEAST_QUIET else [])
        ways.append(Way(a=a, b=b, delay_ms=distribution(samples, DELAYS), probes=len(samples)))
    return tuple(ways)


def fit_processes(model: Model, costs: dict[int, Costs], local: bool = False) -> tuple[Process, ...]:
    """A machine that was given no name is called after the first process on its cores."""
    ids: dict[int, str | None] = {**dict(enumerate(model.nodes)), CENTRE: None}
    hosts = {number: costs[number].host if number in costs else f"unknown {number}" for number in ids}
    names = {hosts[CENTRE]: "this machine"} if local else {}
    for number in (CENTRE, *range(len(model.nodes))):
        whose = "the coordinator's machine" if number == CENTRE else f"the machine of node {ids[number]!r}"
        names.setdefault(hosts[number], whose)
    return tuple(
        Process(
            node=node,
            machine=repr(costs[n].machine) if n in costs and costs[n].machine else names[hosts[n]],
            host=hosts[n],
            cores=max(1, costs[n].cores) if n in costs else 1,
        )
        for n, node in ids.items()
    )
