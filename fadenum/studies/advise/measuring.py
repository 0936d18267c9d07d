"""Short real-time runs that measure a cluster: each rule near the cores' limit and past it, then at rest."""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path

from coordinator.measurement import Measurement
from coordinator.measurement.fit import Run, fit_measurement, fit_processes, fit_work
from coordinator.measurement.schema import full_period_ms
from coordinator.model import build_model
from coordinator.record import Record
from coordinator.record.frames import FILE_NAME
from coordinator.scenario import Scenario
from fadenum.runs import Engine, record_run
from fadenum.studies.advise.request import Request
from fadenum.uncompiled import warn_if_uncompiled
from node_agent.errors import ClusterError, Stopped

SIZING_UPDATES = 8
# Periods, as multiples of the one that fills the cores.
NEARLY_FULL, TOO_SLACK, OVERLOADED = 1.25, 1.8, 0.5
TRIES = 3
RULE_S, OVERLOAD_S = 1.5, 1.0  # each lasts at least so long
REST_PER_BUDGET, MOST_REST_S = 0.05, 60.0
FEWEST_UPDATES, FEWEST_AT_REST = 15, 4
REST_PERIOD_MS, REST_SHARE = 200.0, 0.2  # at rest, an update takes at most that share of the period
UPDATES_PER_CHANGE = 20  # at most, under `ring`, so that the work after a change is seen


def measure_cluster(request: Request, engine: Engine, local: bool, show: Callable[..., None]) -> Measurement:
    warn_if_uncompiled()
    timed: list[Run] = []
    with tempfile.TemporaryDirectory(prefix="fadenum-") as scratch:

        def run(scenario: Scenario) -> Run:
            model, folder = build_model(scenario), Path(tempfile.mkdtemp(dir=scratch))
            status = record_run(model, folder, engine, None)
            if status in ("interrupted", "terminated"):
                raise Stopped("stopped while the cluster was being measured")
            record = Record(folder / FILE_NAME)
            if lost := [event for event in record.events if event["kind"] == "lost"]:
                raise ClusterError(
                    f"node {lost[0]['node']!r} was lost while the cluster was being measured: "
                    f"{lost[0]['detail']}. Advice needs every node"
                )
            made = Run(record, model)
            if scenario.run.clock == "realtime" and status != "diverged":
                timed.append(made)
            return made

        update_s = {}
        for done, (name, scenario) in enumerate(request.rules.items()):
            show(done / (len(request.rules) + 2), stage=f"measuring {name}")
            update_s[name] = _measure_rule(scenario, run)
        show(len(request.rules) / (len(request.rules) + 2), stage="measuring the delays")
        quickest = min(update_s, key=lambda name: update_s[name])
        if update_s[quickest] == math.inf:
            raise ClusterError("every rule diverged while the cluster was being measured")
        period_ms = max(REST_PERIOD_MS, 1e3 * update_s[quickest] / REST_SHARE)
        rest_s = min(REST_PER_BUDGET * request.budget_s, MOST_REST_S)
        run(_timed(request.rules[quickest], period_ms, rest_s, FEWEST_AT_REST))
        return fit_measurement(timed, local)


def _measure_rule(scenario: Scenario, run: Callable[[Scenario], Run]) -> float:
    """Returns how long an update takes in lockstep, or infinity if the rule diverges."""

    def full_ms(made: Run) -> float:
        return full_period_ms(fit_processes(made.model, made.costs), fit_work(made))

    sizing = run(_timed(scenario, 1.0, 0.0, SIZING_UPDATES).with_overrides({"run.clock": "lockstep"}))
    if sizing.record.status == "diverged":
        return math.inf
    full = full_ms(sizing)
    for _ in range(TRIES):
        period_ms = NEARLY_FULL * full
        made = run(_timed(scenario, period_ms, RULE_S, FEWEST_UPDATES))
        if made.record.status == "diverged":
            return math.inf
        full = full_ms(made) if made.kept_up else max(full_ms(made), period_ms)
        if made.kept_up and period_ms < TOO_SLACK * full:
            break
    run(_timed(scenario, OVERLOADED * full, OVERLOAD_S, FEWEST_UPDATES))
    return sizing.record.elapsed_s / SIZING_UPDATES


def _timed(scenario: Scenario, period_ms: float, seconds: float, fewest_updates: int) -> Scenario:
    """From cold, which makes a rule work its hardest for some updates."""
    period_ms, own_ms = max(period_ms, 0.1), scenario.run.slot_ms
    steps = math.ceil(period_ms / own_ms)
    settings: dict[str, object] = {
        "run.engine": "sockets",
        "run.clock": "realtime",
        "run.start": "cold",
        "run.slot_ms": period_ms / steps,
        "run.update_period": steps,
        "run.slots": steps * max(fewest_updates, round(1e3 * seconds / period_ms)),
        "run.warmup": 0,
    }
    if scenario.channel.model == "ring":
        updates = min(scenario.channel.sojourn_slots * own_ms / period_ms, UPDATES_PER_CHANGE)
        settings["channel.sojourn_slots"] = max(1.0, steps * updates)
    if scenario.channel.model == "trace":
        settings["channel.loop"] = True
    return scenario.with_overrides(settings)
