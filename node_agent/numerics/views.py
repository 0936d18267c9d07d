"""The arrays that the compiled core loops over. They are views of numpy's, which `np.asarray` gives back.

Compiled, an index into one is not checked, and a division by zero gives infinity in place of an error.
"""

import math
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from node_agent.arrays import Floats, Ints, Mask

Vector: TypeAlias = "memoryview[float]"
Table: TypeAlias = "memoryview[float]"  # with two axes
Index: TypeAlias = "memoryview[int]"
Flags: TypeAlias = "memoryview[bool]"

INFINITY, NOT_A_NUMBER = math.inf, math.nan
TINY = 1e-150  # keeps a division finite


def vector(length: int, value: float = 0.0) -> Vector:
    return view(np.full(length, value) if value else np.zeros(length))


def table(rows: int, columns: int) -> Table:
    return view(np.zeros((rows, columns)))


def view(array: Floats) -> Vector:
    """Of the array itself, which must be contiguous and writable."""
    return cast(Vector, array.data)


def copied(values: ArrayLike) -> Vector:
    return view(np.array(values, dtype=float, order="C"))


def index(values: ArrayLike) -> Index:
    return np.array(values, dtype=np.intp).data


def places(length: int) -> Index:
    return np.zeros(length, dtype=np.intp).data


def flags(values: ArrayLike) -> Flags:
    return cast(Flags, np.array(values, dtype=bool).data)


def marks(length: int) -> Flags:
    return cast(Flags, np.zeros(length, dtype=bool).data)


def as_floats(values: Vector) -> Floats:
    return np.asarray(values)


def as_ints(values: Index) -> Ints:
    return np.asarray(values)


def as_mask(values: Flags) -> Mask:
    return np.asarray(values).view(bool)


def let_others_run() -> None:
    """Compiled code holds the interpreter's lock. Calling any Python function, such as this, gives a node's
    heartbeat thread and Ctrl-C their turn.
    """
