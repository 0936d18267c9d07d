"""The compiled core beside release 0.2.0, whose core was numpy. It needs the git history.

`python -m benchmarks.versus_release [paper] [large] [uncompiled] [rates] [memory]`. The two take turns.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import medians, verdict
from benchmarks.hubs import star
from coordinator.scenario import save
from node_agent.rules import rule_names

RELEASE = "5981925"
ROOT = Path(__file__).parent.parent
CLARKE = {"channel.model": "clarke", "run.start": "optimum", "run.slots": 300}
RING = {"run.start": "optimum", "run.slots": 1000}
TARGET = CLARKE | {"algorithm.outage_target": 0.01, "run.update_period": 2}
RARE = {"run.start": "optimum", "run.slot_ms": 500, "run.slots": 8}
SMALL_RATE = 1e-3  # in nats: a smaller rate's difference is taken relative to this

Settings = Mapping[str, object]


class Tree:
    """A source tree, and a process in it that runs `release_probe`."""

    def __init__(self, root: Path, **variables: str) -> None:
        threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        self.environment = os.environ | threads | {"PYTHONPATH": str(root)} | variables
        command = [sys.executable, "-P", str(ROOT / "benchmarks" / "release_probe.py")]
        pipe = subprocess.PIPE
        self.probe = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=self.environment)

    def ask(self, what: str, network: str, settings: Settings) -> float:
        print(json.dumps([what, network, settings]), file=self.probe.stdin, flush=True)
        return json.loads(self.probe.stdout.readline())


@contextmanager
def trees(**variables: str) -> Iterator[tuple[Tree, Tree]]:
    """The release, and this checkout with these environment variables."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        old, new = Tree(Path(folder)), Tree(ROOT, **variables)
        with old.probe, new.probe:
            yield old, new


def race(
    both: tuple[Tree, Tree], what: str, network: str, settings: Settings, repeats: int = 5
) -> dict[str, float]:
    def turn() -> dict[str, float]:
        old, new = (tree.ask(what, network, settings) for tree in both)
        return {"old": old, "new": new, "ratio": old / new}

    return medians(turn, repeats)


def faster(
    both: tuple[Tree, Tree],
    label: str,
    what: str,
    network: str,
    settings: Settings,
    target: float,
    repeats: int = 5,
) -> None:
    found = race(both, what, network, settings, repeats)
    times = f"{1e3 * found['old']:.3g} ms, now {1e3 * found['new']:.3g} ms"
    verdict(f"{label}: {times}; times faster", found["ratio"], at_least=target)


def paper() -> None:
    with trees() as both:
        for rule, target in (("schur", 15), ("admm", 8), ("pdsga", 5)):
            faster(both, f"{rule}, clarke", "update_s", "paper", CLARKE | {"algorithm.name": rule}, target)
            faster(both, f"{rule}, ring", "update_s", "paper", RING | {"algorithm.name": rule}, 3.5)
        faster(
            both, "schur with an outage target", "update_s", "paper", TARGET | {"algorithm.name": "schur"}, 8
        )
        faster(both, "the optimum, clarke", "optimum_s", "paper", CLARKE, 8)
        faster(both, "the optimum, ring", "optimum_s", "paper", {"run.slots": 300}, 8)


def large() -> None:
    few = {"run.start": "optimum", "run.slots": 10}
    with trees() as both:
        compare = partial(faster, both, repeats=3)
        for network, label, settings, update, optimum in (
            ("access-point", "access-point", few | {"run.slots": 40}, 3, 2.5),
            ("access-point", "access-point, 500 ms apart", RARE, 3, 2.5),
            ("4 × 64", "4 × 64", few, 1, 1),
            ("1,000 nodes", "1,000 nodes", few | {"channel.model": "ring"}, 1, 1),
        ):
            for rule in ("schur", "pdsga"):
                compare(f"{label}, {rule}", "update_s", network, settings | {"algorithm.name": rule}, update)
            compare(f"{label}, the optimum", "optimum_s", network, settings, optimum)


def uncompiled() -> None:
    with trees(FADENUM_UNCOMPILED="1") as both:
        for network, slots in (("paper", 1000), ("access-point", 20)):
            for rule in ("pdsga", "schur"):
                found = race(both, "run_s", network, {"run.slots": slots, "algorithm.name": rule}, 3)
                verdict(f"{network}, {rule}, uncompiled: times as long", 1 / found["ratio"], at_most=3)


def rates() -> None:
    with trees() as both:
        for model in ("ring", "clarke"):
            for rule in rule_names():
                settings = {"channel.model": model, "algorithm.name": rule, "run.slots": 500}
                old, new = (np.array(tree.ask("rates", "paper", settings)) for tree in both)
                difference = np.abs(new - old) / np.maximum(old, SMALL_RATE)
                verdict(f"{rule}, {model}: the largest relative difference", difference.max(), at_most=1e-6)


def _largest_node_mb(tree: Tree, network: str) -> float:
    command = [sys.executable, "-P", "-m", "fadenum", "run", network, "--algorithm=schur", "--slots=20"]
    largest = 0
    with tempfile.TemporaryDirectory() as folder:
        quiet = subprocess.DEVNULL
        run = psutil.Popen(command, cwd=folder, env=tree.environment, stdout=quiet, stderr=quiet)
        while run.poll() is None:
            with suppress(psutil.Error):
                nodes = [child for child in run.children() if "node" in child.cmdline()]
                largest = max([largest, *(node.memory_info().rss for node in nodes)])
            time.sleep(0.05)
    assert run.returncode == 0 and largest
    return largest / 1e6


def memory() -> None:
    with trees() as both, tempfile.TemporaryDirectory() as folder:
        wide = save(star(4, 64).with_overrides({"run.slots": 20, "run.warmup": 0}), folder)
        for label, network in (("paper", "paper"), ("4 × 64", str(wide)), ("access-point", "access-point")):
            old, new = (_largest_node_mb(tree, network) for tree in both)
            verdict(f"{label}: the largest node had {old:.1f} MB; more by", new - old, at_most=5)


if __name__ == "__main__":
    for part in (paper, large, uncompiled, rates, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
