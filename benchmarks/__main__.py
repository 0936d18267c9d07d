"""`python -m benchmarks [NAME ...]`: all of them, or the named ones. Use an idle machine."""

import os
import platform
import subprocess
import sys

NAMES = (
    "lockstep",
    "versus_disropt",
    "versus_release",
    "optimum",
    "scale",
    "hubs",
    "processes",
    "long_run",
    "messages",
    "realtime",
    "replay",
    "watching",
    "rules",
    "feasible",
    "margins",
    "extremes",
    "intervals",
)


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(NAMES)}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    failed = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
