"""The study from start to end: measure once, replay everything, and confirm the winner."""

import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic

from coordinator.analysis.optimum import Optima
from coordinator.engine.timed import run_timed
from coordinator.measurement import Measurement
from coordinator.plain import json_ready
from coordinator.scenario import Scenario
from coordinator.writing import refuse_link
from fadenum.files import write_csv, write_json
from fadenum.runs import Engine, execute, measure, save_scenario
from fadenum.studies.advise.advice import FILE_NAME, Advice, Figures
from fadenum.studies.advise.causes import find_causes
from fadenum.studies.advise.conclusions import conclude, figures
from fadenum.studies.advise.layout import FEWEST_UPDATES, available_s, lay_out
from fadenum.studies.advise.measuring import measure_cluster
from fadenum.studies.advise.race import MOST_SEEDS, Race
from fadenum.studies.advise.replays import Replays
from fadenum.studies.advise.request import Request
from fadenum.studies.common.measured import cover, doubts, save_measurement
from fadenum.studies.common.parcel import Packer
from fadenum.studies.common.runner import Runner, open_runner
from fadenum.studies.common.saved import Plan
from node_agent.errors import Stopped

CONFIRMATION, ADVISED = "confirmation", "advised"  # folders
RACE_SHARE = 0.6  # of the budget; the causes take the rest
CONFIRM_REPLAYS, MOST_CONFIRM_S = 2.0, 25.0  # the confirmation is as long as so many replays, up to this
# How far the study is, in hundredths, when each step begins.
MEASURING, RACING, EXPLAINING, CONFIRMING, DONE = 0, 12, 65, 82, 100


@dataclass(frozen=True)
class Workers:
    jobs: int | None
    scheduler: str | None
    cell_timeout_s: float

    def open(self, folder: Path) -> AbstractContextManager[Runner]:
        plan = Plan(kind="advise", scenario="", seeds=0, runs=[])
        return open_runner(folder, plan, self.jobs, self.scheduler, self.cell_timeout_s)


def advise(
    request: Request,
    measurement: Measurement | None,
    engine: Engine | None,
    local: bool,
    workers: Workers,
    out: Path,
    show: Callable[..., None],
    warnings: list[str],
) -> Advice:
    """`engine` runs on the cluster. Without one there must be a measurement, and nothing is confirmed."""

    def stage(first: int, last: int) -> Callable[..., None]:
        return lambda share, stage: show(first + int((last - first) * min(share, 1.0)), stage=stage)

    def timed(first: int, last: int, name: str, seconds: float) -> Callable[[], None]:
        began = monotonic()
        return lambda: stage(first, last)((monotonic() - began) / seconds, name)

    save_scenario(request.scenario, out)
    with tempfile.TemporaryDirectory(prefix="fadenum-") as scratch, workers.open(Path(scratch)) as runner:
        if measurement is None:
            assert engine
            measurement = measure_cluster(request, engine, local, stage(MEASURING, RACING))
        save_measurement(out, measurement)
        try:
            began = monotonic()
            measurement = cover(measurement, request.rules.values())
            layout = lay_out(request, measurement, runner.workers())
            replays = Replays(request, layout, runner)
            replays.show = timed(RACING, EXPLAINING, "replaying", RACE_SHARE * request.budget_s)
            race = Race(replays, Packer(measurement), began + RACE_SHARE * request.budget_s)
            _save_replays(out, race)
            replays.show = timed(
                EXPLAINING, CONFIRMING, "finding the causes", (1 - RACE_SHARE) * request.budget_s
            )
            causes = find_causes(replays, race, measurement, began + request.budget_s)
        except Stopped:
            raise _stopped(out) from None

    seconds = min(
        CONFIRM_REPLAYS * layout.seconds,
        max(MOST_CONFIRM_S, FEWEST_UPDATES * race.winner.choice.period_ms / 1e3),
    )
    seconds = min(seconds, available_s(request.scenario, layout.slot_ms))
    scenario = replays.scenario(race.winner.choice, MOST_SEEDS, seconds)  # a path that chose nothing
    save_scenario(scenario, refuse_link(out / ADVISED))
    predicted, confirmed = _confirm(scenario, measurement, engine, out, stage(CONFIRMING, DONE))
    advice: Advice = json_ready(
        conclude(
            request.scenario,
            layout,
            measurement,
            race,
            causes,
            predicted,
            confirmed,
            [*warnings, *doubts(measurement)],
        )
    )
    write_json(out / FILE_NAME, advice)
    show(DONE)
    return advice


def _confirm(
    scenario: Scenario, measurement: Measurement, engine: Engine | None, out: Path, show: Callable[..., None]
) -> tuple[Figures, Figures | None]:
    """The real run comes first, while nothing else works."""
    optima, confirmed, slots = Optima(), None, scenario.run.slots
    if engine:
        real = execute(
            scenario,
            refuse_link(out / CONFIRMATION),
            lambda done, _: show(0.6 * done / slots, "confirming"),
            engine,
            optima=optima,
        )
        if real.summary["status"] == "interrupted":
            raise _stopped(out)
        confirmed = figures(real.summary, scenario)
    replayed = measure(
        scenario,
        optima,
        lambda done, _: show(0.6 + 0.39 * done / slots, "replaying its path"),
        partial(run_timed, measurement=measurement),
    )
    return figures(replayed.summary, scenario), confirmed


def _stopped(out: Path) -> Stopped:
    return Stopped(f"stopped; the measurement is kept, and --from {out} reuses it")


def _save_replays(out: Path, race: Race) -> None:
    metrics = list(race.winner.group.runs[0]["figures"])
    write_csv(
        out / "replays.csv",
        ["algorithm", "period_ms", "seed", "status", *metrics],
        (
            [*entrant.choice, run["seed"], run["status"], *map(run.get("figures", {}).get, metrics)]
            for entrant in race.entrants
            for run in entrant.group.runs
        ),
    )
