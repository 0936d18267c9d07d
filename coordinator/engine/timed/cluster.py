"""The processes of a replay, the ways between them, and what they write to the record."""

import math
import time
from random import Random

from coordinator.engine.feed import Feed
from coordinator.engine.progress import COMMIT_S, Progress
from coordinator.engine.timed.cores import Agenda, Cores
from coordinator.engine.timed.processes import CoordinatorProcess, Message, NodeProcess, Process, Report
from coordinator.engine.virtual import VirtualNetwork
from coordinator.measurement import Measurement
from coordinator.model import Model
from coordinator.record import Recorder
from coordinator.record.status import Ending, Timing
from node_agent.arrays import Floats
from node_agent.node import CENTRE


def run_timed(model: Model, recorder: Recorder, progress: Progress, measurement: Measurement) -> Ending:
    """The measurement must have the work of the scenario's rule."""
    run, cluster = model.scenario.run, TimedCluster(model, recorder, measurement)
    began = committed = time.perf_counter()
    for update in range(1, cluster.coordinator.updates + 1):
        cluster.agenda.run_until(update * run.period_s)
        if cluster.diverged_at is not None:
            break
        if (now := time.perf_counter()) - committed > COMMIT_S:
            progress(cluster.commit(cluster.reported - 1), {"updates/s": update / (now - began)})
            committed = now
    else:
        cluster.agenda.run_until(math.inf)
    progress(cluster.finish(), {})
    return "complete" if cluster.diverged_at is None else "diverged"


class TimedCluster:
    def __init__(self, model: Model, recorder: Recorder, measurement: Measurement) -> None:
        self._model, self._recorder, self._run = model, recorder, model.scenario.run
        self.agenda, self.random, self.period_s = Agenda(), Random(self._run.seed), self._run.period_s
        self._feed = Feed(model, recorder)
        y = model.start(self._feed.gains)
        recorder.start(y)
        opened = VirtualNetwork(model, y, self._feed.told)
        self._work = measurement.work_in(model.scenario)
        hosts = {process.host: Cores(self.agenda, process.cores) for process in measurement.processes}
        cores = [hosts[process.host] for process in measurement.processes]
        self._processes: list[Process] = []  # CENTRE is −1, so a peer's number is its place in this list
        for number, (node, gains) in enumerate(zip(opened.nodes, self._feed.local, strict=True)):
            self._processes.append(
                process := NodeProcess(number, node, self._work[number], cores[number], self)
            )
            process.gains = gains.tobytes()
        centre = opened.machines[CENTRE] if opened.machines[CENTRE].index == CENTRE else None
        self.coordinator = CoordinatorProcess(CENTRE, centre, self._work[CENTRE], cores[CENTRE], self)
        self.coordinator.updates = math.ceil(self._run.slots / self._run.update_period)
        self.coordinator.gains_of = self._gains_of
        self._processes.append(self.coordinator)
        self.agenda.at(0.0, self.coordinator.main.wake, None)
        self._measured_ms = {
            ends: way.delay_ms for way in measurement.ways for ends in ((way.a, way.b), (way.b, way.a))
        }
        self._delays_s: dict[tuple[int, int], list[float]] = {}
        self._last_arrival: dict[tuple[int, int], float] = {}
        self._reported = [0] * len(model.nodes)
        self.diverged_at: int | None = None  # an update

    @property
    def reported(self) -> int:
        """The newest update that all nodes have reported, or gone past."""
        return min(self._reported)

    def _gains_of(self, update: int) -> list[Floats]:
        self._feed.move_to((update - 1) * self._run.update_period)
        return self._feed.local

    def carry(self, sender: int, receiver: int, message: Message) -> None:
        """As over TCP, a message overtakes no earlier one."""
        ends = sender, receiver
        if ends not in self._delays_s:
            self._delays_s[ends], self._last_arrival[ends] = self._wire_s(*ends), 0.0
        arrival = max(self._last_arrival[ends], self.agenda.now + self.random.choice(self._delays_s[ends]))
        self._last_arrival[ends] = arrival
        self.agenda.at(arrival, self._processes[receiver].arrive, message)

    def _wire_s(self, a: int, b: int) -> list[float]:
        """A way's delays, less the handling at both ends. One that was not probed goes by the coordinator."""
        measured = self._measured_ms.get((a, b)) or [
            self.random.choice(self._measured_ms[a, CENTRE])
            + self.random.choice(self._measured_ms[CENTRE, b])
            for _ in range(100)
        ]
        handling_ms = sum(self._work[end].loop_ms + self._work[end].transport_ms for end in (a, b))
        return [max(0.0, delay_ms - handling_ms) / 1e3 for delay_ms in measured]

    def count(self, sender: int, peer: int, body: bytes) -> None:
        self._recorder.traffic(1, len(body), self._model.hops(sender, peer))

    def finished(self, report: Report) -> None:
        if report.diverged:
            self.diverged_at = min(report.update, self.diverged_at or report.update)
        elif report.node == CENTRE:
            self._recorder.centre_values(report.update, report.values)
        else:
            self._reported[report.node], due = report.update, (report.update - 1) * self.period_s
            self._receipts(report.node, report.receipts)
            missed = report.missed or report.done - due > self.period_s
            wait_s = max(0.0, report.done - report.arrived - report.compute_s)
            timing = Timing(report.arrived - due, report.compute_s, wait_s, missed)
            slot = self._slot_at(report.settled)
            self._feed.report(report.node, report.update, slot, report.values, timing)

    def _receipts(self, node: int, receipts: list[tuple[int, int, float]]) -> None:
        for sender, update, when in receipts:
            self._feed.receipt(node, sender, update, self._slot_at(when))

    def _slot_at(self, instant: float) -> float:
        return round(instant / self._run.slot_s, 6)

    def commit(self, updates: int) -> int:
        """Write the slots of so many updates, and return their number."""
        slots = max(0, min(self._run.slots, updates * self._run.update_period))
        self._feed.cover(slots)
        self._recorder.commit(slots, slots * self._run.slot_s)
        return slots

    def finish(self) -> int:
        for process in self._processes:
            self._receipts(process.number, process.receipts)
            if process.machine and (counts := +process.machine.counts):
                self._recorder.note("counts", node=process.number, counts=dict(counts))
        return self.commit(self.coordinator.updates if self.diverged_at is None else self.diverged_at - 1)
