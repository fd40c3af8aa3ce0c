"""Many small linear programmes, cut from one sparse set of inequalities and solved side by side."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nccmodel.maths.functions import Array
from nccmodel.mcp.duals.programme import Inequalities, Programme

_BATCH_SIZE = 5000  # unknowns and inequalities; the simplex method's time grows faster than their number


def row_of_entries(matrix: sparse.csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class _Groups:
    """Positions sorted by the piece that they lie in."""

    def __init__(self, piece: Array, pieces: int) -> None:
        self.order, self.size = np.argsort(piece, kind="stable"), np.bincount(piece, minlength=pieces)
        self.start = self.size.cumsum() - self.size

    def members(self, pieces: Array) -> Array:
        """Those of each listed piece in turn."""
        size = self.size[pieces]
        return self.order[
            np.arange(size.sum()) + np.repeat(self.start[pieces] - (size.cumsum() - size), size)
        ]


class Pieces:
    """The connected pieces of some inequalities, joined so that each function lies in one. None is empty."""

    def __init__(self, whole: Inequalities, functions: sparse.csr_array) -> None:
        self.whole, self.functions, size = whole, functions, len(whole.lower)
        both = sparse.vstack([whole.matrix, functions], format="csr")
        first = both.indices[both.indptr[:-1]]
        links = sparse.coo_array(
            (np.ones(both.nnz, bool), (first[row_of_entries(both)], both.indices)), (size, size)
        )
        self.count, piece = connected_components(links, directed=False)
        self.of_inequality, self.of_function = np.split(piece[first], [len(whole.slack)])
        self.unknowns, self.inequalities = _Groups(piece, self.count), _Groups(self.of_inequality, self.count)

    def minimiser(self, floor: Array) -> Array:
        """Where the sum of max(function, floor) is least. It is 0 in pieces that have no function."""
        point = np.zeros(len(self.whole.lower))
        for programme, unknowns, chosen in self._programmes(np.arange(len(floor)), floor):
            point[unknowns] = programme.minimiser(np.ones(len(chosen), bool))
        return point

    def one_by_one(self, wanted: Array, floor: Array) -> Array:
        """The least value of each wanted function, or a value below its floor. Pieces take turns in step."""
        values, point = np.zeros(len(floor)), np.zeros(len(self.whole.lower))
        for programme, unknowns, chosen in self._programmes(wanted, floor):
            piece, functions = self.of_function[chosen], self.functions[chosen]
            turn = np.arange(len(chosen)) - np.searchsorted(piece, piece)
            for number in range(turn.max() + 1):
                counted = turn == number
                point[unknowns] = programme.minimiser(counted)
                values[chosen[counted]] = (functions @ point)[counted]
        return values[wanted]

    def _programmes(self, wanted: Array, floor: Array) -> Iterator[tuple[Programme, Array, Array]]:
        """For each batch of pieces: its programme, its unknowns, and its wanted functions by piece."""
        whole, grouped = self.whole, _Groups(self.of_function[wanted], self.count)
        for batch in self._batches(np.flatnonzero(grouped.size)):
            unknowns, rows = self.unknowns.members(batch), self.inequalities.members(batch)
            chosen = wanted[grouped.members(batch)]
            region = Inequalities(
                whole.matrix[rows][:, unknowns],
                whole.slack[rows],
                whole.lower[unknowns],
                whole.upper[unknowns],
            )
            yield Programme(region, self.functions[chosen][:, unknowns], floor[chosen]), unknowns, chosen

    def _batches(self, pieces: Array) -> list[Array]:
        number = (self.unknowns.size + self.inequalities.size)[pieces].cumsum() // _BATCH_SIZE
        return np.split(pieces, np.flatnonzero(np.diff(number)) + 1) if len(pieces) else []
