"""Lockstep updates per second over sockets on the paper's network, beside the messages alone."""

import fadenum
from benchmarks import floor
from benchmarks.common import medians, verdict
from coordinator.model import build_model

UPDATES = 3000
TARGETS = {"pdsga": 0.5, "schur": 0.3}


def measure() -> dict[str, float]:
    figures = {"floor": floor.rounds_per_s(build_model(fadenum.load("paper")).peers, UPDATES)}
    for rule in TARGETS:
        settings = {"algorithm.name": rule, "run.slots": UPDATES}
        figures[rule] = fadenum.run(fadenum.load("paper", settings)).summary["updates_per_s"]
        figures[f"{rule} ratio"] = figures[rule] / figures["floor"]
        inline = fadenum.run(fadenum.load("paper", settings | {"run.engine": "inline", "run.slots": 1000}))
        figures[f"{rule} inline ms"] = 1e3 / inline.summary["updates_per_s"]
    return figures


if __name__ == "__main__":
    found = medians(measure, 5)
    print(f"messages alone: {found['floor']:.0f} rounds/s")
    for rule, target in TARGETS.items():
        label = f"{rule}, {found[rule]:.0f} updates/s ({found[f'{rule} inline ms']:.2f} ms an update inline)"
        verdict(label, found[f"{rule} ratio"], at_least=target)
