"""What a run costs its process, for a coordinator that will replay it in virtual time.

Times are of the CPU, so they leave out the waits for a core: a replay makes its own.
"""

import hashlib
import os
import platform
from collections import deque
from pathlib import Path
from time import monotonic, process_time, thread_time

from node_agent.node import Machine
from node_agent.wire.messages import Costs, Probe, Step

MOST_SAMPLES = 20_000  # of each kind; the newest are kept


def find_cores() -> tuple[str, int]:
    """A name that is the same in all processes that share these cores, and their number.

    Containers and network namespaces have their host's boot id.
    """
    try:
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii")
    except OSError:
        kernel = platform.node()
    cores = sorted(
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    return hashlib.sha256(f"{kernel}{cores}".encode()).hexdigest()[:12], len(cores)


class Meter:
    """It counts from `start`. Its users raise `reads` at each tick, report or message of the rule."""

    def __init__(self) -> None:
        self._steps: deque[Step] = deque(maxlen=MOST_SAMPLES)
        self._probes: deque[Probe] = deque(maxlen=MOST_SAMPLES)
        self.start()

    def start(self) -> None:
        self._steps.clear()
        self.reads, self._stages_s = 0, 0.0
        self._began = monotonic(), process_time(), thread_time()

    def step(self, machine: Machine, first: int, cpu_s: float) -> None:
        """One event took the machine through its stages from `first` on."""
        self._stages_s += cpu_s
        self._steps.append((first, machine.steps[first : machine.exchange + 1], machine.has_new_gains, cpu_s))

    def probe(self, sample: Probe) -> None:
        self._probes.append(sample)

    def costs(self, run: int, machine_name: str) -> Costs:
        seconds, all_threads_s, main_s = (
            now - began
            for now, began in zip((monotonic(), process_time(), thread_time()), self._began, strict=True)
        )
        return Costs(
            run,
            machine_name,
            *find_cores(),
            seconds,
            max(0.0, main_s - self._stages_s),
            max(0.0, all_threads_s - main_s),
            self.reads,
            list(self._steps),
            list(self._probes),
        )
