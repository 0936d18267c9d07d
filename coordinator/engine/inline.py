"""The inline engine: the same node objects in one process, with impairments in virtual time.

Computing and ticks take no virtual time, so a run is a function of its scenario alone.
"""

import gc
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from coordinator.engine.feed import Feed
from coordinator.engine.interrupts import deferred_interrupts
from coordinator.engine.progress import COMMIT_S, Progress
from coordinator.engine.virtual import VirtualNetwork
from coordinator.model import Model
from coordinator.record import Recorder
from coordinator.record.status import Ending, Timing
from coordinator.scenario.sections import Run
from node_agent.node import CENTRE

PROBES = 32


def run_inline(model: Model, recorder: Recorder, progress: Progress) -> Ending:
    run, feed = model.scenario.run, Feed(model, recorder)
    y = model.start(feed.gains)
    recorder.start(y)
    network, told = VirtualNetwork(model, y, feed.told), feed.local
    status: Ending = "complete"
    done = 0
    with deferred_interrupts() as interrupted:
        began = committed = time.perf_counter()
        for slot in range(0, run.slots, run.update_period):
            feed.move_to(slot)
            with _no_collection():
                network.tick(() if feed.local is told else feed.local)
            told = feed.local
            if network.diverged():
                status = "diverged"
                break
            _report(network, recorder, feed, run, slot)
            done = min(slot + run.update_period, run.slots)
            feed.cover(done)
            if interrupted():
                break
            if (now := time.perf_counter()) - committed > COMMIT_S:
                recorder.commit(done, now - began)
                progress(done, {"updates/s": network.update / (now - began)})
                committed = now
        elapsed = time.perf_counter() - began
        network.run_out()
        _receipts(network, feed, run)
        _note(network, recorder)
        recorder.commit(done, elapsed)
    if interrupted() and status != "diverged":  # also one that came after the last update
        status = "terminated" if interrupted() == signal.SIGTERM else "interrupted"
    progress(done, {"updates/s": network.update / elapsed})
    return status


@contextmanager
def _no_collection() -> Iterator[None]:
    """Thousands of messages in flight would set off garbage collections that scan every node, in vain."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _report(network: VirtualNetwork, recorder: Recorder, feed: Feed, run: Run, slot: int) -> None:
    _receipts(network, feed, run)
    for node, settled_s, done_s in zip(network.nodes, network.settled_s, network.done_s, strict=False):
        since = _after(run, slot, settled_s) if settled_s else slot
        feed.report(node.index, network.update, since, node.values(), Timing(0.0, 0.0, done_s, node.missed))
    if (centre := network.machines[CENTRE]).index == CENTRE:
        recorder.centre_values(network.update, centre.values())
    recorder.traffic(*network.take_traffic())


def _receipts(network: VirtualNetwork, feed: Feed, run: Run) -> None:
    slot = (network.update - 1) * run.update_period
    for node, sender, update, seconds in network.receipts:
        feed.receipt(node, sender, update, _after(run, slot, seconds) if seconds else slot)


def _after(run: Run, slot: int, seconds: float) -> float:
    """In slots. It is rounded, or a delay of exactly one slot could fall just short of the next."""
    return slot + round(seconds / run.slot_s, 6) if run.clock == "realtime" else slot


def _note(network: VirtualNetwork, recorder: Recorder) -> None:
    """What the socket engine measures on the side: dropped messages, and round trips."""
    for machine in network.machines:
        a, there = machine.index, machine.impairment
        if machine.counts:
            recorder.note("counts", node=a, counts=dict(machine.counts))
        for b in machine.peers:
            if b == CENTRE or 0 <= a < b:
                back, probes = network.machines[b].impairment, range(PROBES if there.active else 1)
                seconds = [there.probe_delay(b, n) + back.probe_delay(a, n) for n in probes]
                recorder.note("round_trips", a=a, b=b, seconds=seconds)
