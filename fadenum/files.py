"""Writes the files of reports, studies and exports whole or not at all."""

import csv
import io
import json
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from coordinator.record.spreadsheet import text_cell
from coordinator.writing import draft_of
from node_agent.errors import ClusterError


def write_file(path: Path, content: bytes) -> Path:
    try:
        with draft_of(path) as draft:
            draft.write(content)
    except OSError as error:
        raise ClusterError(f"Cannot write {path}: {error.strerror}.") from error
    return path


def write_json(path: Path, value: object) -> Path:
    return write_file(path, (json.dumps(value, indent=2, allow_nan=False) + "\n").encode())


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> Path:
    """Numbers keep all their digits, a missing one is empty, and no text can become a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(text_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return write_file(path, buffer.getvalue().encode(errors="replace"))


def _cell(value: object) -> float | str | None:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else text_cell(str(value))
