"""The room that multipliers have to differ, as a polyhedron in scaled steps from one choice of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nccmodel.algebra.pieces import row_of_entries
from nccmodel.algebra.polyhedron import Polyhedron
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by


@dataclass(frozen=True)
class Room:
    """The multipliers are y + `unit` d on the doubtful `rows`, for any d in the polyhedron."""

    y: Array
    rows: Array
    unit: Array
    polyhedron: Polyhedron
    variable: Array  # whose gap each inequality bounds
    factor: Array  # which turns that gap into the inequality's slack

    def moved(self, step: Array) -> Room:
        y = self.y.copy()
        y[self.rows] += self.unit * step
        return replace(self, y=y, polyhedron=self.polyhedron.measured_from(step))

    def in_steps(self, functions: sparse.csr_array) -> sparse.csr_array:
        """Functions of y as functions of d."""
        return columns_of(functions, self.rows, self.unit)

    def least(self, functions: sparse.csr_array, offset: Array, floor: float) -> Array:
        value, (scaled, size) = functions @ self.y + offset, with_unit_rows(self.in_steps(functions))
        finite = np.isfinite(value)
        lowest = np.where(finite, (floor - np.where(finite, value, 0)) / size, 0)
        return value + size * self.polyhedron.least(scaled, lowest)

    def minimiser(self, linear: Array, hinges: sparse.csr_array, offset: Array) -> Array:
        """The y where linear'y + the sum of max(hinges y + offset, 0) is least."""
        functions = self.in_steps(sparse.vstack([sparse.diags_array(linear), hinges], format="csr"))
        floor = np.append(np.full(len(linear), -np.inf), -(hinges @ self.y + offset))
        if not (used := np.diff(functions.indptr) > 0).any():
            return self.y
        size = np.abs(functions.data).max()
        return self.moved(self.polyhedron.minimiser(functions[used] / size, floor[used] / size)).y

    def least_rates(
        self, functions: sparse.csr_array, gap_rates: Array, charge_rates: sparse.csr_array
    ) -> Array:
        """What choosing y afresh adds to the rate of each least value, as the gaps and A' change."""
        rates, (scaled, size) = np.zeros(functions.shape[0]), with_unit_rows(self.in_steps(functions))
        if (used := np.diff(scaled.indptr) > 0).any():
            matrix_rates = sparse.diags_array(self.factor) @ self.in_steps(charge_rates[self.variable])
            slack_rates = self.factor * gap_rates[self.variable]
            speed = np.abs(np.append(slack_rates, matrix_rates.data)).max(initial=0) or 1.0
            found = self.polyhedron.least_rates(scaled[used], slack_rates / speed, matrix_rates / speed)
            rates[used] = size[used] * speed * found
        return rates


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
