"""Normal matrices and Schur complements of one pattern, each assembled by a single sparse product."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.maths.functions import Array


class Gram:
    """The upper triangle of C diag(v) C' + E, laid out once for many v and E."""

    def __init__(self, columns: sparse.csc_array, cells: Array, size: int) -> None:
        """`cells` has the rows and the columns of E's entries, none below its diagonal."""
        columns.sort_indices()
        first, second, starts = pairs_in_columns(columns)
        row = np.concatenate([columns.indices[first], cells[0].astype(columns.indices.dtype)])
        column = np.concatenate([columns.indices[second], cells[1].astype(columns.indices.dtype)])
        self.matrix, self.diagonal, slot = _layout(size, row, column)
        self._spread = sparse.csc_array(
            (
                columns.data[first] * columns.data[second],
                slot[: len(first)],
                starts.astype(slot.dtype),
            ),
            (self.matrix.nnz, columns.shape[1]),
        )
        self._cells = slot[len(first) :]

    def values(self, weights: Array, cells: Array, products: Array | None = None) -> Array:
        """The entries, in the order of `matrix`. If C has changed, give the `products` of its pairs."""
        if products is not None:
            self._spread.data = products
        values = self._spread @ weights
        np.add.at(values, self._cells, cells)
        return values


def pairs_in_columns(columns: sparse.csc_array) -> tuple[Array, Array, Array]:
    """The places of each entry with itself and those above it, and where each column's pairs start."""
    count = np.diff(columns.indptr)
    meetings = np.arange(1, columns.nnz + 1) - np.repeat(columns.indptr[:-1], count)
    ends = meetings.cumsum()
    second = np.repeat(np.arange(columns.nnz), meetings)
    first = second + np.arange(1, len(second) + 1) - ends[second]
    return first, second, np.append(0, ends)[columns.indptr]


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
