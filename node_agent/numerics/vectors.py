# cython: infer_types=True
"""Small operations on whole vectors."""

import math

from node_agent.numerics.views import Index, Table, Vector


def fill(values: Vector, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


def copy(source: Vector, target: Vector, count: int) -> None:
    """The first `count` values."""
    for i in range(count):
        target[i] = source[i]


def gather(source: Vector, places: Index, target: Vector) -> None:
    for i in range(len(places)):
        target[i] = source[places[i]]


def is_finite(values: Vector) -> bool:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return math.isfinite(total)


def remember(values: Vector, kept: Vector) -> bool:
    """Copy the values into `kept`, and say whether any was new."""
    changed = False
    for i in range(len(kept)):
        if kept[i] != values[i]:
            kept[i], changed = values[i], True
    return changed


def sort_falling(order: Index, first: int, stop: int, key: Vector, tie_key: Vector) -> None:
    """Sort order[first:stop] by falling `key`, then by falling `tie_key`, and then by rising number.

    It sorts by insertion, since most orders are short, or hardly change from one call to the next.
    """
    for rank in range(first + 1, stop):
        item, place = order[rank], rank
        while place > first:
            other = order[place - 1]
            if key[other] != key[item]:
                if key[other] > key[item]:
                    break
            elif tie_key[other] > tie_key[item] or (tie_key[other] == tie_key[item] and other < item):
                break
            order[place] = other
            place -= 1
        order[place] = item


def solve_small(system: Table, size: int, sides: int) -> None:
    """Turn [A B] into [I A⁻¹B], by Gauss-Jordan elimination. A has `size` rows, and B has `sides` columns."""
    width = size + sides
    for step in range(size):
        best = step
        for row in range(step + 1, size):
            if abs(system[row, step]) > abs(system[best, step]):
                best = row
        inverse = 1.0 / system[best, step]
        for column in range(step, width):
            value = system[best, column] * inverse
            system[best, column] = system[step, column]
            system[step, column] = value
        for row in range(size):
            factor = system[row, step]
            if row != step and factor != 0.0:
                for column in range(step, width):
                    system[row, column] -= factor * system[step, column]
