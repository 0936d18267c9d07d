"""`fadenum run` with its analysis and report, for 20,000 slots and for 200,000."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.common import medians, verdict

SHORT, LONG = 20_000, 200_000


def run(slots: int, engine: str) -> tuple[float, float]:
    """Seconds, and the peak resident MB of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "fadenum",
            "run",
            f"--engine={engine}",
            f"--slots={slots}",
            f"--out={folder}",
        ]
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        assert process.returncode == 0
        return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(engine: str) -> dict[str, float]:
    (short_s, short_mb), (long_s, long_mb) = run(SHORT, engine), run(LONG, engine)
    figures = {"short s": short_s, "long s": long_s, "short MB": short_mb, "long MB": long_mb}
    return figures | {"time": long_s / short_s, "memory": long_mb / short_mb}


if __name__ == "__main__":
    found = medians(lambda: measure(sys.argv[1] if sys.argv[1:] else "inline"))
    verdict(
        f"peak memory, {found['short MB']:.0f} and {found['long MB']:.0f} MB", found["memory"], at_most=1.3
    )
    verdict(f"time, {found['short s']:.0f} and {found['long s']:.0f} s", found["time"], at_most=11)
