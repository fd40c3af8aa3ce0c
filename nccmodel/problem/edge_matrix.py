"""Values on edges as a matrix, whose row and column sums are the firms' and markets' totals."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array

_DENSE_CELLS = 30_000  # up to here a dense array is quicker than the overhead of a sparse one


class EdgeMatrix:
    """The edges as a matrix of firms by markets, laid out once and filled many times."""

    def __init__(self, game: Game) -> None:
        self.firm, self.market = game.edge_firm, game.edge_market
        self.shape = game.count("firms"), game.count("markets")
        self.dense = self.shape[0] * self.shape[1] <= _DENSE_CELLS
        self.iterating = not self.dense
        self._ones = np.ones(self.shape[0]), np.ones(self.shape[1])
        if not self.dense:
            in_order = (self.firm[1:] >= self.firm[:-1]).all()
            self._order = slice(None) if in_order else np.argsort(self.firm, kind="stable")
            starts = np.append(0, np.bincount(self.firm, minlength=self.shape[0]).cumsum())
            self._layout = self.market[self._order].astype(np.int32), starts.astype(np.int32)

    def matrix(self, values: Array) -> Any:
        if not self.dense:
            return sparse.csr_array((values[self._order], *self._layout), self.shape)
        matrix = np.zeros(self.shape)
        matrix[self.firm, self.market] = values
        return matrix

    def thinned(self, values: Array) -> Any:
        """As `matrix`, for values that are mostly zero and a matrix that is applied many times."""
        if self.dense or len(live := np.flatnonzero(values[self._order] != 0)) > 0.6 * len(values):
            return self.matrix(values)
        markets, starts = self._layout
        layout = markets.take(live), np.searchsorted(live, starts).astype(np.int32)
        return sparse.csr_array((values[self._order].take(live), *layout), self.shape)

    def by_firm(self, matrix: Any) -> Array:
        return matrix @ self._ones[1]

    def by_market(self, matrix: Any) -> Array:
        return matrix.T @ self._ones[0]
