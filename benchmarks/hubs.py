"""Many links into one receiver, and many subbands: `python -m benchmarks.hubs [speed] [accuracy]`."""

import sys
import time
from collections.abc import Callable

import numpy as np

from benchmarks.common import medians, verdict
from coordinator.analysis.optimum import Optima
from coordinator.channel import open_channel
from coordinator.engine.virtual import VirtualNetwork
from coordinator.model import build_model
from coordinator.model.optimum import rate_bias
from coordinator.scenario import Scenario
from tests.support.hubs import mesh_with_hubs, random_hub, updates_at
from tests.support.reference import mean_gains, rates_by_cutting_planes

SHAPES = ((4, 4), (4, 16), (4, 64), (4, 256), (32, 4), (64, 4))  # links, subbands
SETTLING, TIMED, CUT = 15, 25, 5  # slots: from cold, timed, and also solved by cutting planes
HELD_OUT = range(920_000, 920_020)  # never choose a constant on these
NETWORKS: dict[str, Callable[[int], Scenario]] = {
    "hubs of 30 and 64 clients": lambda seed: random_hub(seed, 64 if seed % 4 == 0 else 30),
    "meshes with two hubs": mesh_with_hubs,
}


def star(links: int, subbands: int) -> Scenario:
    """Clients from 20 down to 5 dB, under proportional fairness."""
    snr_db = np.linspace(20, 5, links)
    return Scenario.from_dict(
        {
            "subbands": subbands,
            "links": [{"from": f"c{n}", "to": "ap", "snr_db": snr} for n, snr in enumerate(snr_db)],
            "flows": [{"path": [f"c{n}", "ap"], "utility": "log"} for n in range(links)],
            "channel": {"model": "clarke", "doppler_hz": 1},
            "algorithm": {"name": "schur"},
        }
    )


def update_s(scenario: Scenario) -> float:
    model, path = build_model(scenario), open_channel(scenario).take(SETTLING + TIMED)
    network = VirtualNetwork(model, model.start(path[0]), path[0])
    for slot, gains in enumerate(path):
        if slot == SETTLING:
            began = time.perf_counter()
        network.tick(model.local_gains(gains))
    return (time.perf_counter() - began) / TIMED


def optimum_s(scenario: Scenario) -> float:
    model, path, optima = build_model(scenario), open_channel(scenario).take(1 + TIMED), Optima()
    optima.get(model, 0, path[:1])
    began = time.perf_counter()
    optima.get(model, 1, path[1:])
    return (time.perf_counter() - began) / TIMED


def cutting_planes_s(scenario: Scenario) -> float:
    began = time.perf_counter()
    for gains in open_channel(scenario).take(1 + TIMED)[1 :: TIMED // CUT]:
        rates_by_cutting_planes(scenario, gains)
    return (time.perf_counter() - began) / CUT


def speed() -> None:
    def measure() -> dict[str, float]:
        times = {"cutting planes": cutting_planes_s(star(32, 4))}
        for links, subbands in SHAPES:
            scenario = star(links, subbands).with_overrides({"run.start": "optimum"})
            times |= {f"update {links} × {subbands}": update_s(scenario)}
            times |= {f"optimum {links} × {subbands}": optimum_s(scenario)}
        ratios = {
            f"{name} / 4 × 4": times[f"update {name}"] / times["update 4 × 4"]
            for name in ("4 × 64", "32 × 4")
        }
        return times | ratios | {"lead": times["cutting planes"] / times["optimum 32 × 4"]}

    found = medians(measure)
    for name in (f"{links} × {subbands}" for links, subbands in SHAPES):
        update_ms, optimum_ms = (1e3 * found[f"{task} {name}"] for task in ("update", "optimum"))
        print(f"{name:9} update {update_ms:6.1f} ms, optimum {optimum_ms:6.1f} ms")
    verdict("an update, 4 × 64 over 4 × 4", found["4 × 64 / 4 × 4"], at_most=20)
    verdict("an update, 32 × 4 over 4 × 4", found["32 × 4 / 4 × 4"], at_most=50)
    verdict(f"times faster than cutting planes ({found['cutting planes']:.2f} s)", found["lead"], at_least=5)


def accuracy() -> None:
    for kind, draw in NETWORKS.items():
        optima, distances = [], []
        for seed in HELD_OUT:
            model = build_model(scenario := draw(seed))
            targets = Optima().get(model, 0, mean_gains(scenario)[None])
            rates = targets.exact[0, model.rates]
            optima.append(
                rate_bias(rates_by_cutting_planes(scenario), rates) if targets.error[0] <= 1e-6 else np.inf
            )
            distances.append(rate_bias(updates_at(scenario, "schur", 100), rates))
            print(f"seed {seed}: CVXPY {optima[-1]:.1e}, schur {distances[-1]:.1e}", flush=True)
        verdict(f"{kind}: the optimum's worst flow, from cutting planes", max(optima), at_most=0.005)
        verdict("of 20, schur brings every flow within 1%", sum(d <= 0.01 for d in distances), at_least=19)


if __name__ == "__main__":
    for part in (speed, accuracy):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
