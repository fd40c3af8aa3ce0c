"""Partial L D L' factors of many small symmetric matrices of one pattern, all made in the same steps.

Arrays have a row for each cell of the pattern, or each unknown, and a column for each matrix. Python loops
over the pattern, and NumPy over the matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nccmodel.maths.functions import Array


class _Pivot(NamedTuple):
    unknown: int
    reach: Array  # the later unknowns that it meets
    diagonal: int  # its own cell, which those of its column follow

    @property
    def column(self) -> slice:
        return slice(self.diagonal + 1, self.diagonal + 1 + len(self.reach))


class Lockstep:
    """Eliminates the first `count` unknowns, those with the fewest neighbours first."""

    def __init__(self, pattern: Array, count: int) -> None:
        """`pattern` is a square mask, of which one triangle will do."""
        meets = pattern | pattern.T
        np.fill_diagonal(meets, False)
        self.cell = np.full(meets.shape, -1)  # by row and column
        self.pivots: list[_Pivot] = []
        self.cells, waiting = 0, np.arange(count)
        updated = np.zeros(meets.shape, bool)
        while len(waiting):
            unknown = waiting[meets[waiting].sum(axis=1).argmin()]
            reach, waiting = np.flatnonzero(meets[unknown]), waiting[waiting != unknown]
            self.pivots.append(_Pivot(unknown, reach, self.cells))
            self._number(unknown, np.append(unknown, reach))
            meets[np.ix_(reach, reach)] = updated[np.ix_(reach, reach)] = True
            meets[reach, reach] = meets[reach, unknown] = False
        # The cells among the other unknowns come last. They collect what the eliminations leave there.
        self.left_at = count + np.array(np.nonzero(np.triu(updated[count:, count:])))
        self.left = slice(self.cells, self.cells + self.left_at.shape[1])
        self._number(*self.left_at)
        self.updates = sum(len(pivot.reach) * (len(pivot.reach) + 1) // 2 for pivot in self.pivots)

    def _number(self, row: Array | int, column: Array) -> None:
        self.cell[row, column] = self.cell[column, row] = self.cells + np.arange(len(column))
        self.cells += len(column)

    def factor(self, cells: Array) -> None:
        """In place. Each pivot's cell ends as 1 / D, and its column as that of L."""
        rows, product = list(cells), np.empty(cells.shape[1])
        for pivot in self.pivots:
            inverse = np.reciprocal(rows[pivot.diagonal], out=rows[pivot.diagonal])
            column = rows[pivot.column]
            for place, targets in enumerate(self.cell[np.ix_(pivot.reach, pivot.reach)].tolist()):
                multiple = column[place] * inverse
                for target, entry in zip(targets[place:], column[place:]):
                    rows[target] -= np.multiply(multiple, entry, out=product)
                column[place][:] = multiple

    def forward(self, cells: Array, unknowns: Array) -> None:
        """Carry the right-hand sides of the pivots over to the other unknowns."""
        rows, product = list(unknowns), np.empty(cells.shape[1])
        for pivot in self.pivots:
            for other, multiple in zip(pivot.reach.tolist(), cells[pivot.column]):
                rows[other] -= np.multiply(multiple, rows[pivot.unknown], out=product)

    def backward(self, cells: Array, unknowns: Array) -> None:
        """Solve for the pivots' unknowns, given the others."""
        rows, product = list(unknowns), np.empty(cells.shape[1])
        for pivot in reversed(self.pivots):
            own = rows[pivot.unknown]
            own *= cells[pivot.diagonal]
            for other, multiple in zip(pivot.reach.tolist(), cells[pivot.column]):
                own -= np.multiply(multiple, rows[other], out=product)
