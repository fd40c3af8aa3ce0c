"""Sparse symmetric matrices of one pattern: assembled by one product, and factored as L D L' by QDLDL.

SciPy's SuperLU is not used anywhere. After a pivot of exactly zero it carries on with a row unassigned,
reads memory that it never wrote, and can end the process. No shift of the diagonal rules such a pivot out.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from nccmodel.maths.functions import Array

# The diagonal grows by this share, a few rounding errors, so that dependent rows leave no zero pivot.
PIVOT_GUARD = 2e-15


class Gram:
    """The upper triangle of C diag(v) C' + E, laid out once for many v and E."""

    def __init__(self, columns: sparse.csc_array, cells: Array, size: int) -> None:
        """`cells` has the rows and the columns of E's entries above its diagonal."""
        columns.sort_indices()
        count = np.diff(columns.indptr)
        # Each entry of a column meets itself and the entries above it.
        meetings = np.arange(1, columns.nnz + 1) - np.repeat(columns.indptr[:-1], count)
        ends = meetings.cumsum()
        second = np.repeat(np.arange(columns.nnz), meetings)
        first = second + np.arange(1, len(second) + 1) - ends[second]
        row = np.concatenate([columns.indices[first], cells[0].astype(columns.indices.dtype)])
        column = np.concatenate([columns.indices[second], cells[1].astype(columns.indices.dtype)])
        self.matrix, self.diagonal, slot = _layout(size, row, column)
        self._spread = sparse.csc_array(
            (
                columns.data[first] * columns.data[second],
                slot[: len(first)],
                np.append(0, ends)[columns.indptr].astype(slot.dtype),
            ),
            (self.matrix.nnz, columns.shape[1]),
        )
        self._cells = slot[len(first) :]

    def pad(self, padding: sparse.csc_array) -> None:
        """Hold zeros in these further cells. QDLDL takes no order from us, but the pattern steers its own."""
        self.matrix.data = np.full(self.matrix.nnz, -2.0)
        self.matrix = self.matrix + padding.sign()
        moved = np.flatnonzero(self.matrix.data < 0).astype(self._spread.indices.dtype)
        self.diagonal, self._cells, spread = moved[self.diagonal], moved[self._cells], self._spread
        self._spread = sparse.csc_array(
            (spread.data, moved[spread.indices], spread.indptr), (self.matrix.nnz, spread.shape[1])
        )

    def values(self, weights: Array, cells: Array) -> Array:
        """The entries, in the order of `matrix`."""
        values = self._spread @ weights
        np.add.at(values, self._cells, cells)
        return values


def _layout(size: int, row: Array, column: Array) -> tuple[sparse.csc_array, Array, Array]:
    """The pattern of these cells and the diagonal, the diagonal's places in it, and the cells' places."""
    above, every = np.flatnonzero(row != column), np.arange(size, dtype=row.dtype)
    cells = np.append(row[above], every), np.append(column[above], every)
    matrix = sparse.csc_array((np.ones(len(cells[0])), cells), (size, size))
    diagonal = matrix.indptr[1:] - 1
    slot = diagonal[column]
    if len(above):
        matrix.data = np.arange(matrix.nnz, dtype=float)
        slot[above] = matrix[row[above], column[above]]
    return matrix, diagonal, slot


class Ldl:
    """Factors without pivoting, in an order chosen once, so callers must check what `solve` returns."""

    def __init__(self, upper: sparse.csc_array) -> None:
        """`upper` is the pattern of the upper triangle, with sorted indices and a full diagonal."""
        self._matrix = sparse.csc_matrix(upper)
        self._solver: Any = None
        self._values: Array | None = None

    def solve(self, values: Array, rhs: Array) -> Array:
        """Factors the matrix of these `values` unless the last call did. NaN if that is impossible."""
        if not len(rhs):
            return rhs
        if values is not self._values:
            self._values = self._matrix.data = values
            self._factor()
        return np.full(len(rhs), np.nan) if self._solver is None else self._solver.solve(rhs)

    def _factor(self) -> None:
        if self._solver is not None:
            self._solver.update(self._matrix, upper=True)  # stops without a word at a zero pivot
            return
        try:
            self._solver = qdldl.Solver(self._matrix, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot, or nothing but zeros
            self._solver = None


def only_columns(matrix: sparse.csc_array, wanted: Array) -> sparse.csc_array:
    """The matrix with its other columns empty."""
    if wanted.all():
        return matrix
    length = np.diff(matrix.indptr)
    stays = np.repeat(wanted, length)
    starts = np.append(0, (length * wanted).cumsum()).astype(matrix.indptr.dtype)
    return sparse.csc_array((matrix.data[stays], matrix.indices[stays], starts), matrix.shape)


def gram_pivots(rows: sparse.sparray, shift: float) -> Array:
    """By row, its pivot in rows rows' + shift: its squared distance from the rows eliminated before it."""
    products = sparse.triu(rows @ rows.T, format="csc")
    while True:
        try:
            shifted = sparse.csc_matrix(products + shift * sparse.eye_array(rows.shape[0]))
            _, pivots, order = qdldl.Solver(shifted, upper=True).factors()
            return pivots[np.argsort(order)]
        except RuntimeError:  # rounding cancelled the shift exactly
            if not (shift := 3 * shift) < 1:
                raise


def sparse_flops(upper: sparse.csc_array) -> float:
    """The operations in a factorisation of this pattern, counted by doing one."""
    pattern = sparse.csc_matrix((np.ones(upper.nnz), upper.indices, upper.indptr), upper.shape)
    pattern.setdiag(upper.shape[0])
    lengths = np.diff(qdldl.Solver(pattern, upper=True).factors()[0].indptr).astype(float)
    return float(lengths @ lengths)
