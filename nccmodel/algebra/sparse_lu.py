"""Repeated solves with sparse matrices of one pattern, which have a + and a - block on the diagonal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nccmodel.maths.functions import Array

_PIVOTING_SIZE = 2000
_OPTIONS = {"SymmetricMode": True}


class Pattern:
    """The first `size` entries are the diagonal. Other entries may repeat, and then add up.

    `leaves` are unknowns that touch no other leaf. They are eliminated in NumPy, as SuperLU spends
    more on the overhead of such a column than on its arithmetic.
    """

    def __init__(self, size: int, rows: Array, columns: Array, leaves: Array) -> None:
        self.size, self.rows, self.columns, self.leaves = size, rows, columns, leaves
        inner = np.flatnonzero(~leaves[rows] & ~leaves[columns])
        self.down = np.flatnonzero(~leaves[rows] & leaves[columns])
        across = np.flatnonzero(leaves[rows] & ~leaves[columns])
        self.inner, self.across = inner, across[np.argsort(rows[across], kind="stable")]
        # Every entry in a leaf's column meets every entry in its row.
        count = np.bincount(rows[self.across], minlength=size)
        meetings = count[columns[self.down]]
        within = np.arange(meetings.sum()) - np.repeat(meetings.cumsum() - meetings, meetings)
        self.first = np.repeat(self.down, meetings)
        self.second = self.across[(count.cumsum() - count)[columns[self.first]] + within]

        self.kept, number = np.flatnonzero(~leaves), np.cumsum(~leaves) - 1
        core = len(self.kept)
        i, j = number[rows[np.append(inner, self.first)]], number[columns[np.append(inner, self.second)]]
        shape = sparse.csc_array((np.where(i == j, float(len(i)), 1.0), (i, j)), (core, core))
        place = splu(shape, "MMD_AT_PLUS_A", 0.0, options=_OPTIONS).perm_c.astype(np.int64)
        cells, self.slot = np.unique(place[j] * core + place[i], return_inverse=True)
        self.layout = (
            (cells % core).astype(np.int32),
            np.searchsorted(cells // core, np.arange(core + 1)).astype(np.int32),
        )
        self.kept = self.kept[np.argsort(place)]

    def _factor(self, entries: Array) -> Callable[[Array], Array]:
        rows, columns, core = self.rows, self.columns, len(self.kept)
        inverse = np.where(self.leaves, 1 / entries[: self.size], 0)
        passed = entries * inverse[columns]
        values = np.concatenate([entries[self.inner], -passed[self.first] * entries[self.second]])
        matrix = sparse.csc_array((np.bincount(self.slot, values), *self.layout), (core, core))
        factors = splu(matrix, "NATURAL", 0.0, relax=2, panel_size=2, options=_OPTIONS)
        down, across = (
            sparse.coo_array((weights[part], (rows[part], columns[part])), (self.size,) * 2)
            for weights, part in ((passed, self.down), (entries, self.across))
        )

        def solve(rhs: Array) -> Array:
            step = np.zeros(self.size)
            step[self.kept] = factors.solve((rhs - down @ rhs)[self.kept])
            return step + inverse * (rhs - across @ step)

        return solve

    def factor(self, entries: Array) -> Callable[[Array, float], Array]:
        """A function from a right-hand side and a relative accuracy to the solution, or NaN."""
        matrix = sparse.coo_array((entries, (self.rows, self.columns)), (self.size,) * 2)

        def careful() -> Callable[[Array], Array]:
            if self.size <= _PIVOTING_SIZE:
                return splu(matrix.tocsc()).solve
            steadier = entries.copy()  # pivoting would fill in, so steady the factors with a larger shift
            steadier[: self.size] += 1e-7 * np.sign(entries[: self.size])
            return self._factor(steadier)

        # Diagonal pivots keep the fill low, and nearly always do for a matrix of this sign pattern.
        attempts, factors = [lambda: self._factor(entries), careful], None

        def solve(rhs: Array, accuracy: float) -> Array:
            nonlocal factors
            size = np.abs(rhs).max()
            while True:
                step, left, error = np.zeros(self.size), rhs, np.nan
                try:
                    factors = factors or attempts.pop(0)()
                    for _ in range(3):
                        step += factors(left)
                        left = rhs - matrix @ step
                        if (error := np.abs(left).max()) <= accuracy * size:
                            break
                except (RuntimeError, IndexError):  # singular, or found to be so by an earlier call
                    step += np.nan
                if error <= max(accuracy, 1e-4) * size or not attempts:
                    return step
                factors = None

        return solve
