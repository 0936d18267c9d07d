"""A study's folder: its plan in study.json, and a line in cells.jsonl for each run that has ended."""

import fcntl
import json
from collections.abc import Sequence
from pathlib import Path

from coordinator.writing import open_to_append, refuse_link
from fadenum.files import write_json
from fadenum.folders import FIGURES, claim_folder
from fadenum.studies.common.saved import Entry, Outcome, Plan, Run
from node_agent import __version__
from node_agent.errors import ClusterError, InputError

FORMAT = 1
PLAN_FILE = "study.json"
CELLS_FILE = "cells.jsonl"

RUN_KEYS = {"point", "seed", "key", "code"}


def read_plan(folder: Path) -> Plan:
    try:
        plan: Plan = json.loads((folder / PLAN_FILE).read_bytes())
        if plan["format"] > FORMAT:
            raise InputError(f"{folder} has format {plan['format']}; this fadenum reads format {FORMAT}")
        if isinstance(plan["kind"], str) and all(run.keys() >= RUN_KEYS for run in plan["runs"]):
            return plan
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{folder / PLAN_FILE} is damaged; give the study's command a new --out")


def read_outcomes(folder: Path) -> dict[tuple[str, str], Entry]:
    """The last outcome for each (key, code). A damaged line is passed over, so its cell runs again."""
    outcomes = {}
    try:
        lines = (folder / CELLS_FILE).read_bytes().splitlines()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"cannot read {folder / CELLS_FILE}: {error.strerror}") from None
    for line in lines:
        try:
            outcome = json.loads(line)
            if ("figures" if outcome["status"] == "complete" else "error") in outcome:
                outcomes[outcome["key"], outcome["code"]] = outcome
        except (ValueError, KeyError, TypeError):
            continue
    return outcomes


def read_runs(folder: Path, plan: Plan) -> list[Run]:
    """The plan's runs, each joined with its outcome. One that has none has the status "pending"."""
    outcomes = read_outcomes(folder)
    pending: Outcome = {"status": "pending"}
    runs: list[Run] = []
    for planned in plan["runs"]:
        run: Run = {**pending, **planned}
        if outcome := outcomes.get((run["key"], run["code"])):
            run = {**run, **outcome}
        runs.append(run)
    return runs


class Journal:
    """Holds a folder for one study. It takes a new or empty one, or one whose results all belong to `plan`.

    `plan["identity"]`, if there is one, decides that instead: a search does not know its runs beforehand.
    `former` are the identities that version 0.1.0 may have given the same study.
    """

    def __init__(self, folder: Path, plan: Plan, former: Sequence[object] = ()) -> None:
        self.folder = folder
        refuse_link(folder / FIGURES)  # now, and not after all the runs
        try:
            # A study that was killed as it began has left only its empty journal.
            if not (folder / PLAN_FILE).exists() and [*folder.glob("*")] != [folder / CELLS_FILE]:
                claim_folder(folder, CELLS_FILE)
            self._file = open_to_append(folder / CELLS_FILE)
        except OSError as error:
            raise InputError(f"cannot use {folder} as the study's folder: {error.strerror}") from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(f"another fadenum is working in {folder}") from None
        except OSError:
            pass  # some network file systems have no locks
        try:
            if (folder / PLAN_FILE).exists():
                self._check_same_study(read_plan(folder), plan, former)
            self.outcomes = read_outcomes(folder)
            self.write_plan(plan)
        except BaseException:
            self._file.close()
            raise

    def _check_same_study(self, old: Plan, new: Plan, former: Sequence[object]) -> None:
        identities = [new.get("identity"), *(() if "version" in old else former)]
        same = old["kind"] == new["kind"] and old.get("identity") in identities
        if same and "identity" not in new:
            done = {run["key"] for run in read_runs(self.folder, old) if run["status"] == "complete"}
            same = done <= {run["key"] for run in new["runs"]}
        if not same:
            raise InputError(
                f"{self.folder} holds the results of a different `fadenum {old['kind']}`, which are never "
                "overwritten; repeat that command to resume it, or choose another --out"
            )

    def write_plan(self, plan: Plan) -> None:
        write_json(self.folder / PLAN_FILE, {"format": FORMAT, "version": __version__, **plan})

    def add(self, key: str, code: str, outcome: Outcome) -> None:
        entry: Entry = {"key": key, "code": code, **outcome}
        self.outcomes[key, code] = entry
        try:
            # The line break comes first, so that a torn line before it cannot spoil this one.
            line = (b"\n" if self._file.tell() else b"") + json.dumps(entry).encode()
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise ClusterError(f"cannot write to {self.folder}: {error.strerror}") from None

    def close(self) -> None:
        self._file.close()
