"""The runs of a sweep: each point of the grid, with each seed."""

from contextlib import suppress
from pathlib import Path
from typing import NotRequired

from coordinator.channel.measured.account import Account
from coordinator.channel.trace import trace_account
from coordinator.scenario import Scenario, dumps
from fadenum.studies.common.cells import Cell
from fadenum.studies.common.grid import Vary, describe, expand
from fadenum.studies.common.measured import as_measured, cover, doubts, load_measurement
from fadenum.studies.common.parcel import Packer
from fadenum.studies.common.runner import planned
from fadenum.studies.common.saved import Plan, PlannedRun, Point
from node_agent.errors import InputError

MOST_TRACES = 8


class SweepPlan(Plan):
    rule: str
    vary: Vary
    scenario_text: str
    traces: NotRequired[dict[str, Account]]  # by the first point that read each
    measured: NotRequired[str]  # the folder of the measurement that its runs replay


def plan_sweep(
    base: Scenario, vary: Vary, seeds: int, measured: Path | None = None
) -> tuple[SweepPlan, list[Cell]]:
    measurement, notes = None, list[str]()
    if measured:
        if "run.clock" in vary:
            raise InputError(
                "run.clock cannot be varied with --from: a measured cluster is replayed in real time"
            )
        measurement = load_measurement(measured)
        base, notes = as_measured(base.with_overrides({"run.clock": "realtime"}), measurement)
    grid = expand(base, vary)
    if measurement:
        measurement = cover(measurement, [scenario for _, scenario in grid if isinstance(scenario, Scenario)])
        notes += doubts(measurement)
    packer, cells = Packer(measurement), []
    runs: list[PlannedRun] = []
    for point, scenario in grid:
        for seed in range(base.run.seed, base.run.seed + seeds):
            if isinstance(scenario, str):
                runs.append(
                    {
                        "point": point,
                        "seed": seed,
                        "key": "",
                        "code": "",
                        "status": "failed",
                        "error": scenario,
                    }
                )
            else:
                cells.append(Cell(scenario.with_overrides({"run.seed": seed}), packer.pack(scenario)))
                runs.append(planned(cells[-1], point=point))
    plan: SweepPlan = {
        "kind": "sweep",
        "scenario": base.name,
        "rule": base.algorithm.name,
        "vary": vary,
        "seeds": int(seeds),
        "runs": runs,
        "scenario_text": dumps(base),
        "traces": _traces(grid),
    }
    if measured:
        plan["measured"], plan["warnings"] = str(measured), notes
    return plan, cells


def _traces(grid: list[tuple[Point, Scenario | str]]) -> dict[str, Account]:
    """A sweep may vary the file, or how it is read."""
    firsts: dict[object, tuple[Point, Scenario]] = {}
    for point, scenario in grid:
        if isinstance(scenario, Scenario) and scenario.channel.model == "trace":
            firsts.setdefault((scenario.channel, scenario.links, scenario.run.slot_ms), (point, scenario))
    traces = {}
    for point, scenario in list(firsts.values())[:MOST_TRACES]:
        with suppress(InputError):  # its runs fail, and say why
            if account := trace_account(scenario):
                traces[describe(point) if len(firsts) > 1 else ""] = account
    return traces
