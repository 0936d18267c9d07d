"""Reads the measured SNRs of a trace file."""

import logging
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coordinator.reading import read_text
from coordinator.reading.numbers import parse_number
from coordinator.reading.stamps import StampError, elapsed_ns, unit_in
from coordinator.reading.table import Row, Table, find_table, fold_name
from coordinator.reading.validation import shown
from coordinator.scenario.sections import MAX_SNR_DB, Channel
from node_agent.errors import InputError

_TOTALS = ("total", "totals", "sum", "mean", "average")

log = logging.getLogger("fadenum")


@dataclass(frozen=True)
class Samples:
    snr_db: NDArray[np.float64]  # (rows, columns), without gaps
    time_ns: NDArray[np.int64] | None  # since the first row


def read_trace(settings: Channel, columns: Sequence[str]) -> Samples:
    table = _find(str(settings.file), [*columns, *filter(None, [settings.time_column])])
    wanted = [table.column(name) for name in columns]
    clock = table.column(settings.time_column) if settings.time_column else None
    unit = settings.time_unit or (None if clock is None else unit_in(table.header[clock]))
    values, lines, stamps = array("d"), array("q"), []
    decimal_mark = "."
    for line, cells in _full_rows(table, max([*wanted, clock or 0]) + 1):
        picked = [cells[index] for index in wanted]
        if not lines and all(fold_name(cell) == "db" for cell in picked):
            unit = unit or (None if clock is None else unit_in(cells[clock]))
            continue
        if cells[0].lower().rstrip(":") in _TOTALS:
            log.warning("Warning: %s, line %d: left out as a row of totals.", table.source, line)
            continue
        values.extend(_numbers(table, line, picked, columns))
        lines.append(line)
        if clock is not None:
            stamps.append(cells[clock])
            decimal_mark = "," if "," in picked[0] else decimal_mark
    if not lines:
        raise table.fault(table.header_line, "no rows follow the header")
    snr_db = np.frombuffer(values).reshape(len(lines), len(columns))
    _check_range(table, snr_db, lines, columns)
    _fill_gaps(table, snr_db, lines, columns)
    if clock is None:
        _warn_of_empty_rows(table, lines)
        return Samples(snr_db, None)
    try:
        return Samples(snr_db, np.array(elapsed_ns(stamps, unit, settings.date_order, decimal_mark)))
    except StampError as error:
        raise table.fault(lines[error.row], f"column {settings.time_column!r}: {error}") from None


def _find(file: str, names: Sequence[str]) -> Table:
    text = read_text(file)
    if not text.strip():
        raise InputError(f"{file}: is empty")
    folded = set(map(fold_name, names))
    table = find_table(text, file, lambda cells: len(folded.intersection(map(fold_name, cells))))
    # Where no name matches, the widest line serves, so that the message can suggest a near one.
    table = table or find_table(text, file, len)
    if table is None:
        raise InputError(f"{file}: has no header line that names the column {names[0]!r}")
    return table


def _full_rows(table: Table, width: int) -> Iterator[Row]:
    """Some programs leave out the empty cells that end a row."""
    warned = False
    for line, cells in table.rows():
        if len(cells) < width:
            if table.separator == " ":
                raise table.fault(line, "a cell is absent, and spaces cannot show which; write - or NaN")
            if not warned:
                log.warning(
                    "Warning: %s, line %d: the row is short; its last cells count as missing.",
                    table.source,
                    line,
                )
            warned = True
            cells += [""] * (width - len(cells))
        yield line, cells


def _numbers(table: Table, line: int, cells: list[str], columns: Sequence[str]) -> list[float]:
    numbers = []
    for cell, column in zip(cells, columns, strict=True):
        try:
            numbers.append(parse_number(cell, ("db",)))
        except ValueError:
            raise table.fault(line, f"column {column!r}: {shown(cell)} is not a number") from None
    return numbers


def _check_range(
    table: Table, snr_db: NDArray[np.float64], lines: Sequence[int], columns: Sequence[str]
) -> None:
    if len(wild := np.argwhere(np.abs(snr_db) > MAX_SNR_DB)):
        row, column = wild[0]
        raise table.fault(
            lines[row],
            f"column {columns[column]!r}: {snr_db[row, column]:g} is not an SNR in dB within ±{MAX_SNR_DB:g}",
        )


def _fill_gaps(
    table: Table, snr_db: NDArray[np.float64], lines: Sequence[int], columns: Sequence[str]
) -> None:
    """A missing value holds the one before. At the top there is none, so the first one reaches back."""
    for name, column in zip(columns, snr_db.T, strict=True):
        present = ~np.isnan(column)
        if not present.any():
            raise table.fault(table.header_line, f"the column {name!r} holds no number")
        first = int(present.argmax())
        if first:
            log.warning(
                "Warning: %s, line %d: column %r has its first value here; the rows above take it too.",
                table.source,
                lines[first],
                name,
            )
        column[:] = column[np.maximum.accumulate(np.where(present, np.arange(len(column)), first))]


def _warn_of_empty_rows(table: Table, lines: Sequence[int]) -> None:
    """With one column and no times, an empty line could as well be a missing value."""
    gaps = np.flatnonzero(np.diff(lines) > 1)
    if len(table.header) == 1 and len(gaps):
        log.warning(
            "Warning: %s, line %d: an empty line is not a slot. Write - or NaN for a missing value.",
            table.source,
            lines[gaps[0]] + 1,
        )
