"""A cluster's measurement in a folder, and what it takes to replay a scenario with it."""

import json
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from time import monotonic, thread_time

from threadpoolctl import threadpool_limits

from coordinator.channel import open_channel
from coordinator.engine.hangs import hangs_named
from coordinator.engine.virtual import VirtualNetwork
from coordinator.measurement import Measurement, Work, network_of, work_key
from coordinator.measurement.fit import Run, fit_measurement, fit_stages
from coordinator.measurement.schema import FORMAT, KINDS
from coordinator.model import build_model
from coordinator.reading import validate
from coordinator.record.frames import FILE_NAME as RECORD_FILE
from coordinator.scenario import Scenario
from coordinator.scenario.files import SCENARIO_FILE
from coordinator.scenario.sections import Impairment
from fadenum.files import write_file
from fadenum.result import open_run
from node_agent.errors import ClusterError, InputError
from node_agent.node import Machine, Outgoing
from node_agent.wire.messages import Step

FILE_NAME = "measurement.json"
TRIAL_UPDATES, TRIAL_S = 60, 3.0  # at most, of a rule that the cluster did not run


def save_measurement(folder: Path, measurement: Measurement) -> None:
    write_file(folder / FILE_NAME, measurement.model_dump_json().encode())


def load_measurement(folder: Path) -> Measurement:
    """A latency study that has none, as one of version 0.1.0, gets it from its records."""
    if not (path := folder / FILE_NAME).is_file():
        runs = [open_run(record.parent) for record in _records(folder)]
        try:
            return fit_measurement([Run(run.record, run.model) for run in runs], local=False)
        except ClusterError as error:
            raise InputError(f"{folder}: {error}") from None
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if isinstance(data, dict) and isinstance(version := data.get("format"), int) and version > FORMAT:
        raise InputError(f"{path} has format {version}; this fadenum reads format {FORMAT}. Upgrade it")
    return validate(Measurement, data, str(path))


def measured_scenario(folder: Path) -> Path | str:
    """The scenario that was measured. The default one, if the folder has only the measurement."""
    if not (folder / FILE_NAME).is_file():
        return _records(folder)[0].with_name(SCENARIO_FILE)
    return next(
        iter([*folder.glob(SCENARIO_FILE), *sorted(folder.glob(f"periods/*/{SCENARIO_FILE}"))]), "paper"
    )


def _records(folder: Path) -> list[Path]:
    if records := sorted(folder.glob(f"periods/*/{RECORD_FILE}")):
        return records
    cause = f"it has no {FILE_NAME}" if folder.is_dir() else "there is no such folder"
    raise InputError(f"--from {folder}: {cause}. Give the --out of `fadenum latency` or `fadenum advise`")


def as_measured(scenario: Scenario, measurement: Measurement) -> tuple[Scenario, list[str]]:
    """A scenario that says nothing of impairments takes those under which the cluster was measured."""
    _check_fit(measurement, scenario)
    if "impairment" in scenario.model_fields_set or measurement.impairment == Impairment():
        return scenario, []
    table = measurement.impairment.model_dump(exclude_none=True)
    note = "The cluster was measured under an [impairment] and the scenario has none, so that one applies."
    return scenario.with_overrides({f"impairment.{key}": value for key, value in table.items()}), [note]


def doubts(measurement: Measurement) -> list[str]:
    found = list(measurement.warnings)
    if measurement.estimated:
        found.append(
            f"The cluster did not run {', '.join(measurement.estimated)}. Those CPU times are from a trial "
            "here, scaled to each node by a rule that it did run."
        )
    return found


def cover(measurement: Measurement, scenarios: Iterable[Scenario]) -> Measurement:
    """The measurement, with an estimate of each of these scenarios' work that it lacks."""
    missing = {}
    for scenario in scenarios:
        _check_fit(measurement, scenario)
        if work_key(scenario) not in measurement.work:
            missing[work_key(scenario)] = scenario
    if not missing:
        return measurement
    known = max(sorted(measurement.work), key=measurement.full_period_ms)
    reference = _trial(_running(known, next(iter(missing.values()))))
    tables = {"work": dict(measurement.work), "overload": dict(measurement.overload)}
    for key, scenario in missing.items():
        trial = _trial(scenario)
        for table in tables.values():
            if known in table:
                table[key] = tuple(map(_carried_over, table[known], reference, trial))
    return measurement.model_copy(update={**tables, "estimated": (*measurement.estimated, *missing)})


def _check_fit(measurement: Measurement, scenario: Scenario) -> None:
    measured, ours = [process.node for process in measurement.processes[:-1]], [n.id for n in scenario.nodes]
    if measured != ours:
        raise InputError(
            f"the measurement is of the nodes {measured[:12]}, and the scenario has {ours[:12]}; "
            "measure this scenario's own cluster"
        )
    if measurement.network != network_of(scenario):
        raise InputError(
            f"the measurement is of {measurement.network}, and the scenario is {network_of(scenario)}; "
            "the nodes would have other work, so measure again"
        )


def _running(key: str, scenario: Scenario) -> Scenario:
    """The scenario with the work of this key."""
    suffix = max((suffix for suffix in KINDS if key.endswith(suffix)), key=len)
    tables = scenario.tables() | {"algorithm": {"name": key.removesuffix(suffix), **KINDS[suffix]}}
    return Scenario.from_dict(tables)


def _trial(scenario: Scenario) -> list[list[Step]]:
    """Each process's steps in lockstep from cold, timed here."""
    model = build_model(scenario.with_overrides({"run.clock": "lockstep"}))
    path = open_channel(scenario).take(min(TRIAL_UPDATES, scenario.run.slots))
    steps: list[list[Step]] = [[] for _ in range(len(model.nodes) + 1)]
    flight: deque[tuple[int, Outgoing]] = deque()

    def timed(machine: Machine, first: int, event: Callable[..., list[Outgoing]], *args: object) -> None:
        began = thread_time()
        outgoing = event(*args)
        if counts := machine.steps[first : machine.exchange + 1]:
            steps[machine.index].append((first, counts, machine.has_new_gains, thread_time() - began))
        flight.extend((machine.index, message) for message in outgoing)

    with threadpool_limits(1), hangs_named(model.nodes, scenario.run.hung_after_s):
        machines, limit = VirtualNetwork(model, model.cold(), path[0]).machines, monotonic() + TRIAL_S
        for update in range(1, TRIAL_UPDATES + 1):
            gains = (
                [*model.local_gains(path[update % len(path)]), None] if update % 2 else [None] * len(steps)
            )
            for machine, own in zip(machines, gains, strict=False):
                timed(machine, 0, machine.tick, update, own)
            while flight:
                sender, (peer, *message) = flight.popleft()
                timed(machines[peer], machines[peer].exchange + 1, machines[peer].receive, sender, *message)
            if monotonic() > limit:
                break
    return steps


def _carried_over(measured: Work, reference: list[Step], trial: list[Step]) -> Work:
    """A process is as much slower than we are at the trial's rule as it was at the reference's."""
    here_ms, there_ms = (
        1e3 * sum(step[3] for step in reference),
        sum(measured.mean_ms(*step[:3]) for step in reference),
    )
    factor = there_ms / here_ms if here_ms and there_ms else 1.0
    stages = fit_stages(trial).scaled(factor)

    def per_update_ms(steps: list[Step]) -> float:
        return 1e3 * factor * sum(step[3] for step in steps) / max(1, sum(step[0] == 0 for step in steps))

    messages_ms = max(
        measured.update_ms - per_update_ms(reference), 2 * (measured.loop_ms + measured.transport_ms)
    )
    return measured.model_copy(
        update={
            "update_ms": messages_ms + per_update_ms(trial),
            "stages_ms": stages.stages_ms,
            "gains_ms": stages.gains_ms,
            "spread": stages.spread,
        }
    )
