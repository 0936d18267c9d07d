"""`algorithm.outage_target` beside a fixed margin: `python -m benchmarks.margins [CASE ... | SCENARIO]`.

Only the case `sockets` needs an idle machine. A scenario file, such as one of a trace, is run as it is.
"""

import sys
from collections.abc import Callable, Mapping, Sequence

import numpy as np

import fadenum
from benchmarks.common import verdict
from coordinator.analysis.optimum import Optima
from coordinator.scenario import Scenario, load
from coordinator.scenario.random import random_scenario
from fadenum.digits import interval
from fadenum.runs import execute
from fadenum.studies.common.statistics import Estimate, estimate

SEEDS = range(201, 205)  # never choose a constant on these, or on the next ones
TARGETS = (0.1, 0.01, 0.001)
RUN = {"algorithm.name": "schur", "run.engine": "inline", "run.update_period": 2, "run.warmup": 600}
CLARKE = RUN | {"channel.model": "clarke", "channel.doppler_hz": 1, "run.slots": 2400}
# Longer slots, and fading that is slower by as much, so that two cores can keep the period.
SOCKETS = {
    "run.engine": "sockets",
    "run.clock": "realtime",
    "run.slot_ms": 25,
    "channel.doppler_hz": 0.4,
    "impairment.delay_ms": 5,
    "run.slots": 1000,
    "run.warmup": 250,
}


def paper(settings: Mapping[str, object]) -> Callable[[int], Scenario]:
    return lambda seed: load("paper", CLARKE | dict(settings) | {"run.seed": seed})


# Each has its scenario for a seed, its targets, and its fixed margins in dB.
CASES: dict[str, tuple[Callable[[int], Scenario], Sequence[float], Sequence[float]]] = {
    "clarke": (paper({}), TARGETS, (0.2, 0.25, 0.5, 1, 2, 2.5)),
    "slower": (paper({"run.update_period": 4}), (0.01,), (2, 4)),
    "estimated": (paper({"channel.estimation_error_db": 1}), TARGETS, (1, 2.5, 4.5)),
    "lossy": (lambda seed: paper({"impairment.loss": 0.1})(seed + 10), TARGETS, (0.2, 0.6, 1.5, 3.5)),
    "meshes": (
        lambda seed: random_scenario(seed, nodes=6).with_overrides(CLARKE | {"run.seed": seed}),
        TARGETS,
        (0.25, 0.7, 2, 5),
    ),
    "sockets": (paper(SOCKETS), TARGETS, (0.5, 1, 2.5)),
}
_optima: dict[object, Optima] = {}


def means(scenarios: Sequence[Scenario], settings: Mapping[str, float]) -> tuple[Estimate, Estimate]:
    """The efficiency and the flow outage. One scenario has the intervals of its own run."""
    runs = []
    for scenario in scenarios:
        path = scenario.links, scenario.run.seed, scenario.run.slot_ms
        optima = _optima.setdefault(path, Optima())
        runs.append(execute(scenario.with_overrides(settings), None, optima=optima).summary)
        if runs[-1]["status"] != "complete":
            sys.exit(f"a run with {settings} was {runs[-1]['status']}")
    efficiency, outage = (
        estimate(run[key] for run in runs)
        if len(runs) > 1
        else Estimate(runs[0][key], runs[0]["intervals"][key] or np.nan, 1)
        for key in ("efficiency", "flow_outage")
    )
    missed = np.mean([run["latency"]["deadline_miss"] for run in runs])
    figures = interval(*efficiency.saved), interval(*outage.saved, share=True), f"{missed:.1%} missed"
    print(*(f"{key} = {value:g}" for key, value in settings.items()), *figures, sep=" | ", flush=True)
    return efficiency, outage


def compare(scenarios: Sequence[Scenario], targets: Sequence[float], margins_db: Sequence[float]) -> None:
    """The best fixed margin is found with hindsight, on the same paths, and between those that were run.

    Beyond them it is NaN.
    """
    for target in targets:
        outage = means(scenarios, {"algorithm.outage_target": target})[1]
        verdict("    flow outage over its target", outage.mean / target, at_most=1.5)
    fixed = [means(scenarios, {"algorithm.margin_db": margin}) for margin in reversed(margins_db)]
    levels = np.log([max(outage.mean, 1e-6) for _, outage in fixed])
    for target in targets:
        efficiency, margin = (
            np.interp(np.log(target), levels, values, left=np.nan, right=np.nan)
            for values in ([efficiency.mean for efficiency, _ in fixed], margins_db[::-1])
        )
        print(
            f"    the fixed margin for {target:.1%}: {margin:.1f} dB, with an efficiency of {efficiency:.3f}"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(f"\n{name}", flush=True)
        if name in CASES:
            scenario_of, *settings = CASES[name]
            compare([*map(scenario_of, SEEDS[: 2 if name == "sockets" else None])], *settings)
        else:
            compare([fadenum.load(name, RUN)], TARGETS, (1, 2, 3, 4.5))
