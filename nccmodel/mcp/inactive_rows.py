"""Keeps inequality rows that are far from their bounds out of the factors.

Such a row has a slack: a variable with a constant F that is in no other row. Only the slack's barrier term
ties the row to the rest of the KKT system. Once that term is negligible it is left out, the row's dual
follows from the slack's equation alone, and the slack's step from the row. The line search still respects the
slack's bounds, and a row that nears them comes back. This is the constraint reduction of Tits, Absil and
Woessner (2006).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.linalg.saddle import SaddleSystem, Slopes, Solve
from nccmodel.maths.functions import Array


class ScreeningSettings(NamedTuple):
    # A row's influence is its slack's barrier term, over the slope that its other variables have together.
    negligible: float = 1e-2  # below this it may be left out
    needed: float = 0.3  # and above this it must come back
    kept_share: float = 0.3  # with more of these rows in, new factors would not repay their analysis
    cost_share: float = 0.9  # of the full factors' predicted cost, which the new ones must beat
    least_cost: float = 200  # nanoseconds to factor, by entry of the matrix: below this it cannot pay
    most_analyses: int = 3  # if rows keep coming back, the full factors take over


SETTINGS = ScreeningSettings()


class ScreenedSystem:
    """A SaddleSystem that factors only some of its rows, where factorisations are dear."""

    def __init__(self, matrix: sparse.csc_array, pairs: Array, stage: Array, is_flat: Array) -> None:
        """`is_flat` marks the variables whose F is constant, and on which no other F depends."""
        self.matrix, self.pairs, self.stage = matrix, pairs, stage
        self.full = SaddleSystem(matrix, pairs, stage)
        self.reduced: _Reduced | None = None
        is_dear = self.full.factors.cost.factor > SETTINGS.least_cost * self.full.gram.matrix.nnz
        self.analyses_left = SETTINGS.most_analyses
        columns = np.flatnonzero(is_flat & (np.diff(matrix.indptr) == 1) & is_dear)
        rows = matrix.indices[matrix.indptr[columns]]
        alone = np.bincount(rows)[rows] == 1
        self.slacks, self.rows = columns[alone], rows[alone]
        self.entries = matrix.data[matrix.indptr[self.slacks]]

    def screened(
        self, slopes: Slopes, extra: Array | float, held: Array, slope_scale: Array
    ) -> Array | float:
        """Choose the rows for the next factors. Returns `extra` without the terms of the others."""
        if not len(self.slacks) or not (self.analyses_left or self.reduced):
            return extra
        extra = extra + np.zeros(len(slope_scale))
        inverse = 1 / np.maximum(slopes.diagonal + extra, slope_scale)
        inverse[held] = inverse[self.slacks] = 0
        influence = extra[self.slacks] * (self.full.squares @ inverse)[self.rows] / self.entries**2
        influence[np.isin(self.slacks, held)] = np.inf
        if self.reduced is None or not (influence[self.reduced.left_out] <= SETTINGS.needed).all():
            self._choose(influence < SETTINGS.negligible)
        if self.reduced:
            extra[self.reduced.slacks] = 0
        return extra

    def _choose(self, negligible: Array) -> None:
        self.reduced = None
        if self.analyses_left and 1 - negligible.mean() <= SETTINGS.kept_share:
            self.analyses_left -= 1
            reduced = _Reduced(self, np.flatnonzero(negligible))
            if reduced.system.factors.cost.factor <= SETTINGS.cost_share * self.full.factors.cost.factor:
                self.reduced = reduced
            else:
                self.analyses_left = 0

    def factor(self, slopes: Slopes, extra: Array | float, held: Array, slope_scale: Array) -> Solve:
        return (self.reduced or self.full).factor(slopes, extra, held, slope_scale)


class _Reduced:
    def __init__(self, whole: ScreenedSystem, left_out: Array) -> None:
        self.left_out, self.slacks, self.rows = left_out, whole.slacks[left_out], whole.rows[left_out]
        self.entries, self.kept = whole.entries[left_out], np.delete(np.arange(len(whole.stage)), self.rows)
        self.matrix = whole.matrix[self.rows].tocsr()
        self.system = SaddleSystem(whole.matrix[self.kept], whole.pairs, whole.stage[self.kept])

    def factor(self, slopes: Slopes, extra: Array | float, held: Array, slope_scale: Array) -> Solve:
        solve_kept = self.system.factor(slopes, extra, np.append(held, self.slacks), slope_scale)

        def solve(rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
            dy = np.empty(len(ry))
            dy[self.rows] = duals = rx[self.slacks] / self.entries
            dx, dy[self.kept] = solve_kept(rx - self.matrix.T @ duals, ry[self.kept], accuracy)
            dx[self.slacks] = (ry[self.rows] - self.matrix @ dx) / self.entries
            return dx, dy

        return solve
