"""The paper's network at a 10 ms period for 60 s, added delays as the nodes measure them, and the rules."""

import numpy as np

import fadenum
from benchmarks.common import verdict

SLOTS = 6000
SEEDS = range(1, 5)
DELAYS_MS = (5, 20, 50)
REALTIME = {"run.clock": "realtime", "run.slot_ms": 10, "run.warmup": 0}


def hold_the_period() -> None:
    result = fadenum.run(fadenum.load("paper", REALTIME | {"run.slots": SLOTS}))
    latency = result.summary["latency"]
    parts = ", ".join(f"{part} {latency[part]['p50_ms']:.2f}" for part in ("delivery", "compute", "wait"))
    print(f"{result.summary['status']}: an update takes {latency['p50_ms']} ms, 99% {latency['p99_ms']} ms")
    print(f"medians at a node, ms: {parts}; ticks leave {latency['ticks']['p50_ms']} ms late")
    verdict("% of updates with a missed deadline", 100 * latency["deadline_miss"], at_most=1)
    late_ms = 1e3 * np.concatenate([note["late_s"] for note in result.record.notes("ticks")])
    first, *_, last = map(np.median, np.array_split(late_ms, 10))
    verdict(
        "ms of drift, from the ticks of the first 6 s to those of the last", abs(last - first), at_most=0.1
    )
    verdict(
        "ms between the run's length and 60 s", abs(1e3 * result.record.elapsed_s - 10 * SLOTS), at_most=10
    )


def lead_of_schur(label: str, settings: dict[str, object]) -> None:
    """Always on the same paths, with a channel change every 10 updates."""
    path = REALTIME | settings | {"run.slots": 1000, "channel.sojourn_slots": 10, "run.start": "optimum"}
    errors = {}
    for rule in ("pdsga", "schur"):
        scenarios = (fadenum.load("paper", path | {"algorithm.name": rule, "run.seed": s}) for s in SEEDS)
        runs = [fadenum.run(scenario).summary for scenario in scenarios]
        table = [
            [s["eae_rate"], s["efficiency"], s["flow_outage"], s["latency"]["deadline_miss"]] for s in runs
        ]
        errors[rule] = np.mean(table, axis=0)[0]
        print(f"{label}, {rule}: eae_rate, efficiency, flow_outage, missed: {np.mean(table, axis=0)}")
    print(f"{label}: schur's error is {errors['pdsga'] / errors['schur']:.2g} times smaller", flush=True)


def round_trips_ms(delay_ms: float) -> np.ndarray:
    settings = {"run.slots": 600, "run.update_period": 20, "impairment.delay_ms": delay_ms}
    pairs = fadenum.run(fadenum.load("paper", REALTIME | settings)).summary["latency"]["round_trips"]
    return np.array([pair["p50_ms"] for pair in pairs])


def see_added_delays() -> None:
    bare = round_trips_ms(0)
    print(f"round trips with no added delay: {bare.min():.2f} to {bare.max():.2f} ms")
    for delay in DELAYS_MS:
        trips = round_trips_ms(delay)
        label = (
            f"{delay} ms each way gives {trips.min():g} to {trips.max():g} ms; the worst pair's error in ms"
        )
        verdict(label, np.abs(trips - bare - 2 * delay).max(), at_most=max(1, 0.1 * delay))


if __name__ == "__main__":
    hold_the_period()
    see_added_delays()
    lead_of_schur("lockstep", {"run.engine": "inline", "run.clock": "lockstep"})
    for period_ms in (20, 10):
        lead_of_schur(f"real time at {period_ms} ms", {"run.slot_ms": period_ms})
