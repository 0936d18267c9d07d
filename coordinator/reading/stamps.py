"""A column of times or dates, as whole nanoseconds since its first row."""

import datetime
import functools
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

import dateutil.parser

from coordinator.reading.numbers import clean_number
from coordinator.reading.table import fold_name
from coordinator.reading.validation import shown

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1, "min": 60 * 10**9, "h": 3600 * 10**9}
MAX_SPAN_NS = 2**61

_UNIT_WORDS = {
    word: unit
    for unit, words in {
        "s": "s sec secs seconds",
        "ms": "ms msec millis milliseconds",
        "us": "us μs usec micros microseconds",
        "ns": "ns nsec nanos nanoseconds",
        "min": "min minutes",
        "h": "h hours",
    }.items()
    for word in words.split()
}
_TIME_OF_DAY = re.compile(
    r"(?:T|\b)(?P<fields>\d{1,3}(?::\d\d){1,2})(?:[.,](?P<fraction>\d{1,12}))?\s*(?P<half>[AP]M\b)?"
    r"\s*(?P<zone>Z\b|[A-Z]{2,4}T\b|UTC)?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])\s?(\d{1,2})\2\s?(\d{1,4})\.?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+|\d{1,3}")


class StampError(ValueError):
    """`row` counts the stamps from 0; the caller knows its line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def unit_in(name: str) -> str | None:
    """The unit that ends a name such as time_ms, "Time (s)" or timeMs."""
    words = fold_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split()
    return _UNIT_WORDS.get(words[-1]) if words else None


def elapsed_ns(
    cells: Sequence[str], unit: str | None, date_order: str | None, decimal_mark: str
) -> list[int]:
    """Never decreasing. `decimal_mark` is the one that the rest of the file uses."""
    if ":" not in cells[0] and _is_number(cells[0]):
        stamps = _from_numbers(cells, unit, decimal_mark)
    else:
        stamps = _from_dates(cells, date_order)
    if (row := _first_step_back(stamps)) is not None:
        raise StampError(
            row, f"the time goes back, from {shown(cells[row - 1])} to {shown(cells[row])}; sort the rows"
        )
    if stamps[-1] - stamps[0] > MAX_SPAN_NS:
        raise StampError(len(cells) - 1, "the times span more than 70 years; is channel.time_unit right?")
    return [stamp - stamps[0] for stamp in stamps]


def _first_step_back(stamps: list[int]) -> int | None:
    return next((row for row, (a, b) in enumerate(pairwise(stamps), 1) if b < a), None)


def _is_number(cell: str) -> bool:
    try:
        clean_number(cell, tuple(sorted(_UNIT_WORDS, key=len, reverse=True)))
    except ValueError:
        return False
    return True


def _from_numbers(cells: Sequence[str], unit: str | None, decimal_mark: str) -> list[int]:
    typed = re.search(r"[^\W\d]+$", cells[0])
    suffix = (typed[0].lower(),) if typed else ()
    unit = unit or (unit_in(typed[0]) if typed else None)
    _refuse_thousands(cells, "," if decimal_mark == "." else ".")
    stamps = []
    for row, cell in enumerate(cells):
        try:
            # Decimal, because a float cannot hold an epoch time to the microsecond.
            value = Decimal(clean_number(cell, suffix) or "")
        except (ValueError, ArithmeticError):
            raise StampError(row, f"{shown(cell)} is not a time") from None
        if value and value.adjusted() > (20 if unit else 10):
            raise StampError(
                row, f"{shown(cell)} is too large for a time in {unit or 's'}; set channel.time_unit"
            )
        stamps.append(round(value * NANOSECONDS[unit or "s"]))
    return stamps


def _refuse_thousands(cells: Sequence[str], mark: str) -> None:
    if all(_THOUSANDS.fullmatch(cell) for cell in cells):
        for row, cell in enumerate(cells):
            if mark in cell:
                raise StampError(
                    row, f"in {shown(cell)}, {mark!r} may mark decimals or thousands; write plain numbers"
                )


def _from_dates(cells: Sequence[str], date_order: str | None) -> list[int]:
    parts = [_split(row, cell) for row, cell in enumerate(cells)]
    for row, (date, _, zone) in enumerate(parts):
        if zone != parts[0][2] or bool(date) != bool(parts[0][0]):
            raise StampError(row, f"{shown(cells[row])} and {shown(cells[0])} differ in form or time zone")
    readings, faults = [], []
    for order in [date_order] if date_order else ["dmy", "mdy"]:
        try:
            days = [_day(row, date, order, cells[row]) for row, (date, _, _) in enumerate(parts)]
        except StampError as fault:
            faults.append(fault)
            continue
        readings.append(
            [(day - days[0]) * 86400 * 10**9 + part[1] for day, part in zip(days, parts, strict=True)]
        )
    if not readings:
        raise max(faults, key=lambda fault: fault.row)
    first, *others = [stamps for stamps in readings if _first_step_back(stamps) is None] or readings[:1]
    if others and others[0] != first:
        row = next(row for row, (a, b) in enumerate(zip(first, others[0], strict=True)) if a != b)
        raise StampError(
            row, f"{shown(cells[row])} may be day or month first; set channel.date_order to 'dmy' or 'mdy'"
        )
    return first


def _split(row: int, cell: str) -> tuple[str, int, str]:
    """The date's text, the nanoseconds since its midnight (in UTC, given an offset), and the kind of zone."""
    if not cell or len(cell) > 100:
        raise StampError(row, f"{shown(cell)} is not a time")
    time = _TIME_OF_DAY.search(cell)
    if time is None:
        return cell, 0, ""
    date = (cell[: time.start()] + " " + cell[time.end() :]).strip(" ,")
    fields = [int(field) for field in time["fields"].split(":")]
    if len(fields) == 2:
        # A spreadsheet shows a short time as 07:31.5, in minutes and seconds.
        fields = [0, *fields] if time["fraction"] else [*fields, 0]
    hours, minutes, seconds = fields
    if minutes > 59 or seconds > 60 or (date and hours > 24):
        raise StampError(row, f"{shown(cell)} is not a time")
    if time["half"]:
        hours = hours % 12 + 12 * (time["half"].upper() == "PM")
    zone = (time["zone"] or "").upper()
    if time["sign"]:
        minutes -= int(f"{time['sign']}1") * (60 * int(time["hours"]) + int(time["minutes"] or 0))
    fraction = int((time["fraction"] or "").ljust(9, "0")[:9])
    absolute = time["sign"] or zone in ("Z", "UTC", "GMT")
    return date, (3600 * hours + 60 * minutes + seconds) * 10**9 + fraction, "UTC" if absolute else zone


def _day(row: int, date: str, order: str, cell: str) -> int:
    try:
        return _day_number(date, order) if date else 0
    except (ValueError, OverflowError):
        raise StampError(row, f"{shown(cell)} is not a time or a date") from None


@functools.lru_cache(maxsize=1024)
def _day_number(date: str, order: str) -> int:
    if numeric := _NUMERIC_DATE.fullmatch(date):
        a, b, c = int(numeric[1]), int(numeric[3]), int(numeric[4])
        if len(numeric[1]) == 4:
            return datetime.date(a, b, c).toordinal()
        # Only those who put the day first write dates with points.
        day, month = (a, b) if order == "dmy" or numeric[2] == "." else (b, a)
        return datetime.date(c + 2000 * (c < 100), month, day).toordinal()
    # dateutil fills in what is absent. Two different defaults show whether the day and month were there.
    one, other = (
        dateutil.parser.parse(date, default=datetime.datetime(2000, month, month), ignoretz=True)
        for month in (1, 3)
    )
    if one != other or one.time() != datetime.time():
        raise ValueError(date)
    return one.toordinal()
