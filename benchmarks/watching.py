"""The deadlines that are missed at a 10 ms period, with and without `fadenum watch`.

A host's misses drift from run to run by far more than a point. So one run is cut into pairs of stretches, and
in one of each pair, chosen at random, the page is frozen. When it thaws it has that stretch to read as well,
which counts against it. The state is fetched as the page does, for a browser that is elsewhere.
"""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from random import Random

import numpy as np

from benchmarks.common import verdict
from coordinator.scenario import load
from fadenum.digits import interval
from fadenum.runs import execute
from fadenum.studies.common.statistics import estimate

PAIRS, STRETCH = 60, 200  # the latter in slots
RUN = {
    "run.clock": "realtime",
    "run.slot_ms": 10,
    "run.slots": (2 * PAIRS + 3) * STRETCH,
}
PAGE = """
import os, sys, time, urllib.request
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
while not time.sleep(0.7):
    state = urllib.request.urlopen(sys.argv[1] + "state").read()
    print(hash(state) * (b"Running" in state), flush=True)
"""


def missed_alone_and_watched(name: str, folder: Path) -> np.ndarray:
    """A row for each pair of stretches."""
    random = Random(1)
    watched = [True, True, *(on for _ in range(PAIRS) for on in random.sample([False, True], 2)), True, True]
    starts: list[int] = []
    command = [sys.executable, "-m", "fadenum", "watch", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, process_group=0) as watcher:
        fetch = [sys.executable, "-c", PAGE, watcher.stdout.readline().split()[-1]]
        with subprocess.Popen(fetch, stdout=subprocess.PIPE, text=True, process_group=watcher.pid) as page:

            def switch(slots: int, _: object) -> None:
                if slots >= len(starts) * STRETCH:
                    os.killpg(watcher.pid, signal.SIGCONT if watched[len(starts)] else signal.SIGSTOP)
                    starts.append(slots)

            try:
                record = execute(
                    load(name, RUN | {"channel.model": "ring"}), folder, switch, report=False
                ).record
            finally:
                os.killpg(watcher.pid, signal.SIGKILL)
            assert len(set(page.stdout)) > PAIRS / 2, "the page did not move"
    missed, reports = np.zeros((2, record.slots))
    for batch in record.batches():
        np.add.at(missed, batch.update - 1, batch.timing[:, 3])
        np.add.at(reports, batch.update - 1, 1)
    late = (missed > 0) | (reports < len(record.sizes))
    shares = np.array([part.mean() for part in np.split(late, starts[1:])[2 : 2 + 2 * PAIRS]])
    on = np.array(watched[2:-2])
    return np.column_stack([shares[~on], shares[on]])


if __name__ == "__main__":
    for name in sys.argv[1:] or ("kelly-line", "paper"):
        with tempfile.TemporaryDirectory() as scratch:
            pairs = missed_alone_and_watched(name, Path(scratch))
        print(name, "alone and watched: {:.1%} and {:.1%}".format(*pairs.mean(axis=0)))
        added = estimate(100 * (pairs[:, 1] - pairs[:, 0]))
        verdict(f"points added, {interval(*added.saved)}, so at most", added.high, at_most=1)
