"""One measurement for `versus_release`, in whichever source tree is on the path. It uses what both have.

It reads lines of JSON, each with a function's name and arguments, and answers each with a line.
"""

import json
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import fadenum
from benchmarks.hubs import star
from benchmarks.optimum import successive_states, time_per_optimum
from coordinator.engine.inline import run_inline
from coordinator.model import build_model
from coordinator.record import Record, Recorder
from coordinator.scenario.random import random_scenario
from fadenum.runs import measure

NETWORKS = {"4 × 64": lambda: star(4, 64), "1,000 nodes": lambda: random_scenario(1, 1000, (0.0, 20.0))}


def scenario(network: str, settings: Mapping[str, object]) -> fadenum.Scenario:
    base = NETWORKS[network]() if network in NETWORKS else fadenum.load(network)
    return base.with_overrides({"run.engine": "inline", **settings})


def update_s(network: str, settings: Mapping[str, object]) -> float:
    """An update of the inline engine, with its channel and its record."""
    model = build_model(scenario(network, settings))
    run = model.scenario.run
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(Path(folder) / "record.bin", model)
        recorder.close(run_inline(model, recorder, lambda done, figures: None))
        return Record(recorder.path).elapsed_s / (run.slots / run.update_period)


def optimum_s(network: str, settings: Mapping[str, object]) -> float:
    chosen = scenario(network, settings)
    run = chosen.run
    seconds, error = time_per_optimum(chosen, successive_states(chosen, run.slots)[:: run.update_period])
    assert error <= 1e-6
    return seconds


def run_s(network: str, settings: Mapping[str, object]) -> float:
    """A whole run with its analysis, but without the report."""
    began = time.perf_counter()
    measure(scenario(network, settings))
    return time.perf_counter() - began


def rates(network: str, settings: Mapping[str, object]) -> list[list[float]]:
    return np.asarray(measure(scenario(network, settings)).rate).tolist()


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), flush=True)
