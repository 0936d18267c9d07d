"""The deadlines that the paper's network misses at a 10 ms period, with and without `fadenum watch`.

The state is fetched as the page does. A browser on the same cores would be a load of its own.
"""

import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from urllib.request import urlopen

from benchmarks.common import verdict
from coordinator.scenario import load
from fadenum.digits import interval
from fadenum.runs import execute
from fadenum.studies.common.statistics import estimate

PAIRS, POLL_S = 5, 0.7
RUN = {"run.clock": "realtime", "run.slot_ms": 10, "run.slots": 1000}


def missed(folder: Path) -> float:
    return execute(load("paper", RUN), folder, report=False).summary["latency"]["deadline_miss"] or 0.0


def missed_while_watched(folder: Path) -> float:
    folder.mkdir()
    command = [sys.executable, "-m", "fadenum", "watch", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        url, over, replies = watcher.stdout.readline().split()[-1], threading.Event(), []

        def poll() -> None:
            while not over.wait(POLL_S):
                with urlopen(f"{url}state") as reply:
                    replies.append(reply.read())

        (page := threading.Thread(target=poll)).start()
        try:
            share = missed(folder)
        finally:
            over.set()
            page.join()
            watcher.terminate()
    assert len({reply for reply in replies if b"Running" in reply}) > 5, "the page did not move"
    return share


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        pairs = [
            (missed(Path(scratch, f"alone-{pair}")), missed_while_watched(Path(scratch, f"watched-{pair}")))
            for pair in range(PAIRS)
        ]
    print("alone and watched:", ", ".join(f"{alone:.1%} and {watched:.1%}" for alone, watched in pairs))
    added = estimate(100 * (watched - alone) for alone, watched in pairs)
    verdict(f"points added, {interval(*added.saved)}, so at most", added.high, at_most=1)
