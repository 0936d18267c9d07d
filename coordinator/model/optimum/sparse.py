"""The factors of a large network's M, by SuperLU."""

import numpy as np

from node_agent.arrays import Floats, Mask
from node_agent.numerics.library import Coordinates


class Sparse:
    def __init__(self, matrix: Coordinates) -> None:
        from scipy.sparse import csc_array

        size = len(matrix.separate)
        self._whole = csc_array((matrix.values, (matrix.rows, matrix.cols)), shape=(size, size))
        self._cols = np.arange(size).repeat(np.diff(self._whole.indptr))

    def factorise(self, free: Mask) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        rows, cols, number = self._whole.indices, self._cols, free.cumsum(dtype=np.intc) - 1
        kept, size = np.flatnonzero(free.take(rows) & free.take(cols)), int(number[-1]) + 1
        starts = np.searchsorted(number.take(cols.take(kept)), np.arange(size + 1)).astype(np.intc)
        entries = self._whole.data.take(kept), number.take(rows.take(kept)), starts
        self._matrix = csc_array(entries, shape=(size, size))
        try:
            # M is positive definite and its pattern symmetric, so nearly all pivots can be diagonal.
            self._factors = splu(
                self._matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=1e-6,
                panel_size=1,
                relax=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def solve(self, rhs: Floats) -> Floats:
        """A second pass wins back the digits that pivots as small as ε cost."""
        solution: Floats = self._factors.solve(rhs)
        solution += self._factors.solve(rhs - self._matrix @ solution)
        return solution
