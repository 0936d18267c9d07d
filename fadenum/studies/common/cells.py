"""One run of a study, and the two things that a worker does: solve a channel path, and measure a run."""

import json
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Final

import numpy as np
from pydantic.main import IncEx
from threadpoolctl import threadpool_limits

from coordinator.analysis.optimum import Optima
from coordinator.channel import open_channel
from coordinator.measurement.fit import skipped_share
from coordinator.model import build_model
from coordinator.scenario import Scenario
from coordinator.scenario.schedule import Schedule
from fadenum.result import Result
from fadenum.runs import measure
from fadenum.studies.common.contraction import measure_contraction
from fadenum.studies.common.evidence import gather_evidence
from fadenum.studies.common.keys import drop_later_defaults
from fadenum.studies.common.parcel import Parcel, digest
from fadenum.studies.common.saved import Detail, Outcome, RunStatus
from fadenum.studies.common.watchdog import watched_engine
from node_agent import plugins
from node_agent.errors import FadenumError

METRICS: Final = (
    "efficiency",
    "flow_outage",
    "eae_rate",
    "mse_rate",
    "eae",
    "mse",
    "outage",
    "region_exit",
    "delta",
    "delivered_utility",
    "requested_utility",
    "optimal_utility",
    "messages_per_update",
    "bytes_per_update",
    "hops_per_update",
    "slots",
    "updates",
)


@dataclass(frozen=True, eq=False)
class Cell:
    """`probe` names one of `PROBES`, whose result the outcome then has as "detail"."""

    scenario: Scenario
    parcel: Parcel
    probe: str = ""

    @cached_property
    def key(self) -> str:
        """The same for the same run, wherever its trace file lies and whichever engine is named."""
        return self._digest({"run": {"engine"}, "channel": {"file"}}, self.probe, *self.parcel.cluster)

    @cached_property
    def path(self) -> str:
        """The same for cells that have the same optima. A key that is not known to be harmless parts them."""
        run = {
            "slots",
            "warmup",
            "update_period",
            "start",
            "engine",
            "clock",
            "join_timeout_s",
            "lost_after_s",
            "hung_after_s",
        }
        if self.scenario.channel.model in ("ring", "static") and not Schedule(self.scenario):
            run.add("slot_ms")
        algorithm = {"name", "backoff", "options", "feasible", "outage_target", "margin_db"}
        channel = {"estimation_error_db"}
        return self._digest(
            {"name": True, "impairment": True, "run": run, "algorithm": algorithm, "channel": channel}
        )

    def _digest(self, leave_out: Mapping[str, IncEx | bool], *more: str) -> str:
        tables = self.scenario.model_dump(exclude=leave_out)
        drop_later_defaults(self.scenario, tables)
        return digest(json.dumps([tables, self.parcel.data, *more], sort_keys=True).encode())


def solve_path(scenario: Scenario, parcel: Parcel) -> bytes | None:
    """The optima of every state on the path, pickled. After a failure, each cell finds the cause itself."""
    try:
        with parcel.unpacked(scenario) as local, threadpool_limits(1):
            model, channel, optima = build_model(local), open_channel(local), Optima()
            last = None
            for first, gains in channel.blocks(local.run.slots):
                slots = first + np.arange(len(gains))
                if model.schedule:
                    gains[model.schedule.down(slots)] = 0.0
                states = model.conditions(gains, slots)
                changed = np.append(
                    last is None or (states[0] != last).any(), (states[1:] != states[:-1]).any(axis=1)
                )
                if changed.any():
                    optima.get(model, optima.solved, states[changed])
                last = states[-1]
            return pickle.dumps(optima)
    except Exception:
        return None


def run_cell(scenario: Scenario, parcel: Parcel, probe: str, optima: bytes | None) -> Outcome:
    try:
        with parcel.unpacked(scenario) as local, threadpool_limits(1):
            engine = partial(watched_engine, measurement=parcel.measurement)
            result = measure(local, pickle.loads(optima) if optima else None, engine=engine)
            summary = result.summary
            if summary["status"] != "complete":
                status: RunStatus = "diverged" if summary["status"] == "diverged" else "failed"
                return {"status": status, "error": f"{summary['status']} after {summary['slots']} slots"}
            metrics: dict[str, float | None] = {name: summary[name] for name in METRICS}
            metrics |= {f"outage_{family}": share for family, share in summary["outage_by_family"].items()}
            # Unlike either utility, their difference hardly depends on how good a seed's channel is.
            optimal, delivered = summary["optimal_utility"], summary["delivered_utility"]
            metrics["lost_utility"] = None if optimal is None or delivered is None else optimal - delivered
            metrics["deadline_miss"] = summary["latency"]["deadline_miss"]
            if parcel.measurement:
                metrics["skipped_ticks"] = skipped_share(result.record)
            outcome: Outcome = {"status": "complete", "figures": metrics, "warnings": summary["warnings"]}
            outcome["evidence"] = gather_evidence(local)
            if probe:
                outcome["detail"] = PROBES[probe](result)
            return outcome
    except (Exception, SystemExit) as error:
        return failure(str(error) if isinstance(error, FadenumError) else plugins.describe(error))


def failure(cause: str) -> Outcome:
    return {"status": "failed", "error": cause}


def _utilities(result: Result) -> Detail:
    series = result.series
    return {
        "slot": series["slot"].tolist(),
        "optimal_utility": series["optimal_utility"].tolist(),
        "requested_utility": series["requested_utility"].tolist(),
        "delivered_utility": series["delivered_utility"].tolist(),
    }


def _held_optimum(result: Result) -> Detail:
    """The efficiency if each tick put the optimum of its slot in force, at once, until the next."""
    model, run = result.model, result.scenario.run
    total, count, held = 0.0, 0, np.empty((1, model.size))
    for slots in result.windows():
        numbers = slots.first + np.arange(len(slots.y))
        ticks = np.maximum(numbers - numbers % run.update_period - slots.first, -1)
        held = np.vstack([slots.targets.exact, held[-1:]])[ticks]
        counted = (numbers >= run.warmup) & slots.active.any(axis=1)
        with np.errstate(all="ignore"):
            delivered = model.deliver(model.scheduled(held, numbers), slots.gains)
            efficiency = model.efficiency(delivered, slots.targets.exact[:, model.rates], slots.gains)
        total, count = total + float(efficiency[counted].sum()), count + int(counted.sum())
    return {"held_efficiency": total / count if count else 1.0}


PROBES = {"utilities": _utilities, "held": _held_optimum, "contraction": measure_contraction}
