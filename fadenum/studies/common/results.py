"""The results of a sweep, as read from its folder: a row for each run, and means for each point."""

import json
import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, TypeVar, cast

from coordinator.reading.toml import FreeTable
from fadenum.files import write_csv
from fadenum.studies.common.grid import describe, show
from fadenum.studies.common.journal import read_plan, read_runs
from fadenum.studies.common.saved import Plan, Point, Run
from fadenum.studies.common.statistics import Estimate, estimate, share_at_most

MOST_WARNINGS = 6
EARLIER = (
    "These numbers follow the earlier definitions of version 0.1.0: they have no efficiency or flow outage, "
    "and their target is the regularised optimum. Repeat the study's command to measure them anew."
)

P_co = TypeVar("P_co", bound=Plan, covariant=True)
Row = FreeTable  # its columns are the keys that the user varied, and the metrics of the user's problem


@dataclass(frozen=True)
class Group:
    """The runs of one point, one for each seed."""

    point: Point
    runs: list[Run]

    @property
    def complete(self) -> list[Run]:
        """Only these count in a mean: the slots before a divergence would flatter a rule."""
        return [run for run in self.runs if run["status"] == "complete"]

    @property
    def alike(self) -> bool:
        """Whether all its seeds gave the same run."""
        errors = self.by_seed("eae").values()
        return math.isclose(min(errors), max(errors), rel_tol=1e-12)

    @property
    def source(self) -> str | None:
        """That of its runs' `Evidence`, if they all have any."""
        known = self.complete and all("evidence" in run for run in self.complete)
        return self.complete[0]["evidence"]["source"] if known else None

    @property
    def events(self) -> float:
        """The independent events behind its means: infinite where nothing is random, and NaN if unknown."""
        if self.source in (None, "none"):
            return math.inf if self.source else math.nan
        counts = [run["evidence"]["events"] for run in self.complete]
        return max(counts) if self.source == "trace" else sum(counts)  # all seeds replay one trace

    def __getitem__(self, metric: str) -> Estimate:
        """Seeds that all saw no outage agree, and prove little: the interval covers what they could miss."""
        mean = estimate(run["figures"].get(metric) for run in self.complete)
        if not ("outage" in metric or metric == "region_exit") or mean.seeds < 2 or self.source == "none":
            return mean
        if not self.source:
            return replace(mean, margin=mean.margin or math.nan)
        unseen = share_at_most(0.0, self.events)
        return replace(mean, margin=max(mean.margin, unseen - min(mean.mean, 1 - mean.mean)))

    def by_seed(self, metric: str) -> dict[int, float]:
        """Its value in each complete run, and NaN where it has none."""
        values = {run["seed"]: run["figures"].get(metric) for run in self.complete}
        return {seed: math.nan if value is None else value for seed, value in values.items()}

    def minus(self, other: "Group", metric: str) -> Estimate:
        """The difference seed by seed, which takes out what a path does to both."""
        theirs = other.by_seed(metric)
        return estimate(ours - theirs.get(seed, math.nan) for seed, ours in self.by_seed(metric).items())


class SweepResult(Generic[P_co]):
    """`rows` is the content of results.csv, and `means` that of means.csv, as lists of dicts.

    `pandas.DataFrame(result.rows)` takes either. `folder` is None if the sweep kept no files.
    """

    def __init__(self, folder: Path) -> None:
        self.folder: Path | None = folder
        self.plan = cast(P_co, read_plan(folder))  # the caller knows which kind of study it opens
        self.runs = read_runs(folder, self.plan)
        self.statuses = Counter(run["status"] for run in self.runs)
        self.metrics = list(dict.fromkeys(name for run in self.runs for name in run.get("figures", ())))
        groups: dict[str, Group] = {}
        for run in self.runs:
            groups.setdefault(json.dumps(run["point"]), Group(run["point"], [])).runs.append(run)
        self.groups = list(groups.values())

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.statuses.items())
        return f"<SweepResult of {self.plan['scenario']!r}: {len(self.groups)} points; {counts}>"

    def _repr_html_(self) -> str:
        """For a notebook."""
        from fadenum.notebook import table_html
        from fadenum.studies.common.means import NAMES, SHARES, interval

        names = ("efficiency", "flow_outage", "eae_rate")
        rows = [
            [
                *map(show, group.point.values()),
                str(len(group.complete)),
                *(interval(group[name], name in SHARES) for name in names),
            ]
            for group in self.groups
        ]
        header = [*self.groups[0].point, "Seeds", *map(NAMES.__getitem__, names)]
        return table_html(
            f"{self.plan['scenario']}: means ± half their 95% intervals", header, rows, self.warnings()
        )

    @property
    def figures(self) -> list[str]:
        """Another name for `metrics`, which programs written for version 0.1.0 use."""
        return self.metrics

    @property
    def rows(self) -> list[Row]:
        return [
            {
                **run["point"],
                "seed": run["seed"],
                "status": run["status"],
                **{name: run.get("figures", {}).get(name) for name in self.metrics},
                "error": run.get("error"),
                "warnings": " ".join(run.get("warnings", ())) or None,
            }
            for run in self.runs
        ]

    @property
    def failures(self) -> list[Row]:
        """The rows of the runs that failed or diverged."""
        return [row for row in self.rows if row["status"] in ("failed", "diverged")]

    @property
    def means(self) -> list[Row]:
        """For each metric, the mean over the complete seeds, and NAME_ci95, half its 95% interval."""
        rows = []
        for group in self.groups:
            row = {
                **group.point,
                "seeds": len(group.complete),
                "left_out": len(group.runs) - len(group.complete),
            }
            for name in self.metrics:
                row |= group[name].named(name)
            rows.append(row)
        return rows

    def warnings(self, **point: object) -> list[str]:
        """Each failure and each warning once, with where it first arose and how often.

        `point` keeps only the runs with those values.
        """
        places: dict[str, list[tuple[Run, str]]] = {}
        runs = (run for run in self.runs if all(run["point"][key] == point[key] for key in point))
        for run in sorted(runs, key=lambda run: run["status"] == "complete"):
            texts = {"failed": [f"Failed: {run.get('error')}"], "diverged": ["Diverged."]}
            for text in texts.get(run["status"], run.get("warnings", ())):
                # Warnings that differ only in their numbers are of one kind.
                places.setdefault("".join(c for c in text if not c.isdigit()), []).append((run, text))
        earlier = any(run["status"] == "complete" and "evidence" not in run for run in self.runs)
        plan: Plan = self.plan
        lines = [EARLIER] * earlier + plan.get("warnings", [])
        for (first, text), *others in list(places.values())[:MOST_WARNINGS]:
            where = describe(
                {k: v for k, v in first["point"].items() if v is not None} | {"seed": first["seed"]}
            )
            lines.append(f"{where}{f', and {len(others):,} more' if others else ''}: {text}")
        return lines + (
            ["results.csv has further failures or warnings."] if len(places) > MOST_WARNINGS else []
        )

    def write_tables(self, folder: Path) -> None:
        for name, rows in (("results.csv", self.rows), ("means.csv", self.means)):
            cells = (
                [show(v) if isinstance(v, bool | list | dict) else v for v in row.values()] for row in rows
            )
            write_csv(folder / name, rows[0], cells)
