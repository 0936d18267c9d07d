"""Writes the report of any folder that fadenum made, from the files in it."""

import importlib
from pathlib import Path

from coordinator.record.frames import FILE_NAME as RECORD_FILE
from fadenum.studies.advise.advice import FILE_NAME as ADVICE_FILE
from fadenum.studies.common.journal import PLAN_FILE, read_plan
from fadenum.studies.latency.conclusions import FILE_NAME as LATENCY_FILE
from node_agent.errors import InputError

# A plan's kind: the folder of its study
REPORTS = {"sweep": "sweep", "backoff": "backoff", "reproduce": "paper"}


def is_run(folder: Path) -> bool:
    return (folder / RECORD_FILE).is_file()


def rebuild(folder: Path) -> Path:
    """For a study, finished or not. It runs nothing and needs no plugin."""
    if (folder / PLAN_FILE).is_file():
        kind = read_plan(folder)["kind"]
        if kind not in REPORTS:
            raise InputError(
                f"{folder} holds a study of the unknown kind {kind!r}; it may need a newer fadenum"
            )
        report: Path = importlib.import_module(f"fadenum.studies.{REPORTS[kind]}.report").write_report(folder)
        return report
    if (folder / LATENCY_FILE).is_file():
        from fadenum.studies.latency.report import write_report  # matplotlib takes half a second to import

        return write_report(folder)
    if (folder / ADVICE_FILE).is_file():
        from fadenum.studies.advise.report import write_report as write_advice

        return write_advice(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    inside = sorted(path.parent for name in (RECORD_FILE, PLAN_FILE) for path in folder.glob(f"*/{name}"))
    hint = f"; did you mean {inside[-1]}?" if inside else ""
    raise InputError(
        f"{folder} is neither a run nor a study: it has no {RECORD_FILE} and no {PLAN_FILE}{hint}"
    )
