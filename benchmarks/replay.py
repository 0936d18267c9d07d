"""The replay's loss of efficiency against real runs on the same channel paths, by rule, period and delay.

The cluster is measured as `fadenum advise` does, on another seed and with no added delay. The plain inline
engine, in which ticks and computing take no time, is beside them.
"""

import tempfile
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.common import verdict
from coordinator.analysis.optimum import Optima
from coordinator.engine.sockets import engine_on, local_cluster
from coordinator.engine.timed import run_timed
from coordinator.model import build_model
from coordinator.scenario import load
from fadenum.runs import execute, measure
from fadenum.studies.advise.measuring import measure_cluster
from fadenum.studies.advise.request import make_request

RULES, PERIODS_MS, DELAYS_MS, SEEDS = ("pdsga", "schur"), (50, 10, 5), (0, 5), (2, 3)
PATH = {"run.slot_ms": 1, "run.slots": 8000, "run.clock": "realtime", "run.start": "optimum"}

if __name__ == "__main__":
    base, optima, ratios = load("paper", PATH), {seed: Optima() for seed in SEEDS}, []
    with (
        tempfile.TemporaryDirectory() as scratch,
        local_cluster(build_model(base), Path(scratch)) as cluster,
        engine_on(cluster) as engine,
    ):
        measurement = measure_cluster(make_request(base, RULES), engine, True, lambda *_, **__: None)
        print(
            ", ".join(
                f"{rule} fills the cores at {measurement.full_period_ms(rule):.1f} ms" for rule in RULES
            )
        )
        print("rule, period, delay, seed: loss real, replayed, instant; replayed/real; missed real, replayed")
        for rule, period, delay, seed in product(RULES, PERIODS_MS, DELAYS_MS, SEEDS):
            keys = "algorithm.name", "run.update_period", "impairment.delay_ms", "run.seed"
            scenario = base.with_overrides(dict(zip(keys, (rule, period, delay, seed), strict=True)))
            summaries = [
                execute(scenario, None, engine=engine, optima=optima[seed]).summary,
                measure(scenario, optima[seed], engine=partial(run_timed, measurement=measurement)).summary,
                measure(scenario, optima[seed]).summary,
            ]
            losses = [1 - summary["efficiency"] for summary in summaries]
            ratios.append(losses[1] / losses[0])
            missed = ", ".join(f"{summary['latency']['deadline_miss']:.0%}" for summary in summaries[:2])
            shown = ", ".join(f"{loss:.2%}" for loss in losses)
            print(f"{rule}, {period} ms, {delay} ms, {seed}: {shown}; {ratios[-1]:.2f}; {missed}", flush=True)
    print(f"{sum(abs(ratio - 1) <= 0.2 for ratio in ratios)} of {len(ratios)} are within 20%")
    verdict("% between replay and run, at the worst", 100 * max(abs(r - 1) for r in ratios), at_most=20)
