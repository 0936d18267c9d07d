"""Writes a run's trajectories for other tools."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from coordinator.record.spreadsheet import text_cell
from coordinator.writing import draft_of
from fadenum.matfile import write_mat
from fadenum.result import Result
from node_agent.errors import ClusterError, FadenumError, InputError


def export(result: Result, path: Path, overwrite: bool = False) -> None:
    """The suffix chooses the format. The file appears whole or not at all."""
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in {', '.join(_WRITERS)}")
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(f"{path} exists; choose another name, or give --force")
    fault: type[FadenumError] = InputError  # a place where no file can be made is the user's choice
    try:
        with draft_of(path) as draft:
            fault = ClusterError
            write(result, draft)
    except OSError as error:
        raise fault(f"cannot write {path}: {error.strerror}") from None


def _with_ids(result: Result, dtype: type) -> dict[str, np.ndarray]:
    labels = result.model.labels
    ids = {"link_ids": labels("gain"), "flow_ids": labels("rate")}
    if "variables" in result.arrays:
        ids["variable_ids"] = labels("variables")
    return result.arrays | {name: np.array(values, dtype=dtype) for name, values in ids.items()}


def _npz(result: Result, file: BinaryIO) -> None:
    np.savez_compressed(file, allow_pickle=False, **_with_ids(result, str))


def _mat(result: Result, file: BinaryIO) -> None:
    write_mat(file, _with_ids(result, object))


def _csv(result: Result, file: BinaryIO) -> None:
    pieces = result.pieces()
    header = ["slot"]
    for name, values in next(pieces).items():
        suffixes = [f"[{subband + 1}]" for subband in range(values.shape[2])] if values.ndim == 3 else [""]
        labels = [f"[{label}]" for label in result.model.labels(name)] if values.ndim > 1 else [""]
        header += [f"{name}{label}{suffix}" for label in labels for suffix in suffixes]
    # Without the byte-order mark, Excel misreads ids that are not ASCII. Other tools do better without it.
    encoding = "utf-8" if all(cell.isascii() for cell in header) else "utf-8-sig"
    with io.TextIOWrapper(file, encoding, newline="") as text:
        writer = csv.writer(text)
        writer.writerow(map(text_cell, header))
        first = 0
        for piece in pieces:
            rows = np.hstack([values.reshape(len(values), -1) for values in piece.values()]).tolist()
            writer.writerows([slot, *row] for slot, row in enumerate(rows, first))
            first += len(rows)


_WRITERS: dict[str, Callable[[Result, BinaryIO], None]] = {".npz": _npz, ".mat": _mat, ".csv": _csv}
