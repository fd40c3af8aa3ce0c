"""The room that multipliers have to differ, as a polyhedron in scaled steps from one choice of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.mcp.duals.pieces import row_of_entries
from nccmodel.mcp.duals.polyhedron import Polyhedron


@dataclass(frozen=True)
class Room:
    """The multipliers are y + `unit` d on the doubtful `rows`, for any d in the polyhedron."""

    y: Array
    rows: Array
    unit: Array
    polyhedron: Polyhedron

    def entered(self) -> Room:
        """The same set, measured from a y that lies in it."""
        return self._moved(self.polyhedron.entry())

    def nearest(self, change: Array, weight: Array) -> Room:
        """The same set, measured from where the weighted sum of distances from y + `change` is least."""
        return self._moved(
            self.polyhedron.nearest(change[self.rows] / self.unit, weight[self.rows] * self.unit)
        )

    def holding(self, held: Array, y: Array) -> Room:
        """The part of the set in which these rows' multipliers are those of y, which must lie in it."""
        loose = np.flatnonzero(~np.isin(self.rows, held))
        whole = self.polyhedron.measured_from((y - self.y)[self.rows] / self.unit)
        matrix = columns_of(whole.matrix, loose)
        kept = np.diff(matrix.indptr) > 0
        return Room(y, self.rows[loose], self.unit[loose], Polyhedron(matrix[kept], whole.slack[kept]))

    def least(
        self, functions: sparse.csr_array, offset: Array, floor: Array | float, jointly: bool = False
    ) -> Array:
        """The least of each row of `functions` y + offset, or the floor if that is more."""
        value = functions @ self.y + offset
        scaled, size = with_unit_rows(columns_of(functions, self.rows, self.unit))
        finite = np.isfinite(value)
        lowest = np.where(finite, (floor - np.where(finite, value, 0)) / size, 0)
        return value + size * self.polyhedron.least(scaled, lowest, jointly)

    def _moved(self, step: Array) -> Room:
        if not step.any() and self.polyhedron.slack.min(initial=0) >= 0:
            return self  # and so keeps what the polyhedron has worked out
        y = self.y.copy()
        y[self.rows] += self.unit * step
        return replace(self, y=y, polyhedron=self.polyhedron.measured_from(step))


def columns_of(matrix: sparse.csr_array, chosen: Array, unit: Array | None = None) -> sparse.csr_array:
    """These columns, each times its unit, with no stored zeros."""
    part = sparse.csr_array(matrix[:, chosen])
    if unit is not None:
        part.data = part.data * unit[part.indices]
    part.eliminate_zeros()
    return part


def with_unit_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """Each row divided by its largest coefficient, and those."""
    row = row_of_entries(matrix)
    size = greatest_by(row, np.abs(matrix.data), matrix.shape[0], 0.0)
    size[size == 0] = 1
    return sparse.csr_array((matrix.data / size[row], matrix.indices, matrix.indptr), matrix.shape), size
