"""Static condensation: many short rows, no two of which meet, are eliminated in one step.

Variable upper bounds, x <= a z, give such rows, and can make up most of a matrix. A general factorisation
spends far longer on ordering each and on its supernode than on its few operations.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from nccmodel.linalg.gram import Gram, pairs_in_columns
from nccmodel.linalg.ldl import Cost, SymmetricSolver
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.maths.functions import Array


def lone_short_rows(upper: sparse.csc_array, lengths: Array) -> Array:
    """A mask of short rows, without the longer of any two that meet. `lengths` are those of whole rows."""
    chosen = lengths <= SETTINGS.short_row
    cells = upper.tocoo(copy=False)
    meeting = np.flatnonzero(chosen[cells.row] & chosen[cells.col] & (cells.row != cells.col))
    row, column = cells.row[meeting], cells.col[meeting]
    chosen[np.where(lengths[row] > lengths[column], row, column)] = False
    return chosen


class Condensed(SymmetricSolver):
    """With D for the `gone` rows, solves [[D, B'], [B, C]] by the Schur complement C - B D^-1 B'."""

    def __init__(
        self, upper: sparse.csc_array, gone: Array, choose: Callable[[sparse.csc_array], SymmetricSolver]
    ) -> None:
        self.gone, self.kept = np.flatnonzero(gone), np.flatnonzero(~gone)
        number = (np.where(gone, gone.cumsum(), (~gone).cumsum()) - 1).astype(upper.indices.dtype)
        cells = upper.tocoo(copy=False)
        row, column, row_goes, column_goes = (
            number[cells.row],
            number[cells.col],
            gone[cells.row],
            gone[cells.col],
        )
        self._in_c, self._in_d = np.flatnonzero(~row_goes & ~column_goes), upper.indptr[self.gone + 1] - 1
        in_b = np.flatnonzero(row_goes != column_goes)
        places = np.where(row_goes, column, row)[in_b], np.where(row_goes, row, column)[in_b]
        self._b = sparse.csc_array(
            (in_b + 1.0, places), (len(self.kept), len(self.gone))
        )  # 0 would be no cell
        self._schur = Gram(self._b, np.array([row[self._in_c], column[self._in_c]]), len(self.kept))
        self._in_b, self._pairs = self._b.data.astype(np.intp) - 1, pairs_in_columns(self._b)[:2]
        self.solver = choose(self._schur.matrix)
        factor, solve, set_up = self.solver.cost
        self.cost = Cost(
            factor + SETTINGS.scattered_entry * (len(self._pairs[0]) + upper.nnz / 2),
            solve + SETTINGS.simplicial_solve_entry * (len(in_b) + 2 * len(gone)),
            set_up,
        )

    def _factor(self, values: Array) -> bool:
        if not (pivots := values[self._in_d]).all():
            return False
        self._inverse, (first, second) = 1 / pivots, self._pairs
        self._b.data = b = values[self._in_b]
        return self.solver._factor(
            self._schur.values(-self._inverse, values[self._in_c], b[first] * b[second])
        )

    def _substitute(self, rhs: Array) -> Array:
        solution, own = np.empty(len(rhs)), rhs[self.gone] * self._inverse
        solution[self.kept] = kept = self.solver._substitute(rhs[self.kept] - self._b @ own)
        solution[self.gone] = own - self._inverse * (self._b.T @ kept)
        return solution
