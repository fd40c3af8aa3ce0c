"""All the multipliers that support an equilibrium, and the worth of one more unit of each bound.

Multipliers y support x if the gap F(x) + A'y is 0 for each variable between its bounds, at least 0 on a lower
bound, and at most 0 on an upper one. Zero capacities, twin limits and links in series leave many such y, and
each method finds its own. Easing one bound is worth the least of its multipliers over the whole set. That is
the right derivative of the potential, and the same by every method.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nccmodel.algebra.determined import peeled, probed
from nccmodel.algebra.pieces import row_of_entries
from nccmodel.algebra.polyhedron import Polyhedron
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment

BINDING = 1e-7  # a variable this near a bound, as a share of its scale, is on it
_NOISE = 1e-12  # of the largest market. Scales are local, so that of an idle firm may be rounding itself.
# In typical prices: what stands in for an infinite marginal value, and above which a result stems from one.
_INFINITE, _INHERITED = 1e6, 1e3
_TIE_BREAK = 1e-3  # the spread of the weights that choose among equally small charges


@dataclass(frozen=True)
class _Room:
    """Supporting multipliers are y + `unit` d on the doubtful `rows`, for d in the polyhedron."""

    y: Array
    rows: Array
    unit: Array
    polyhedron: Polyhedron
    variable: Array  # whose gap each inequality bounds
    factor: Array  # which turns that gap into the inequality's slack

    def moved(self, step: Array) -> _Room:
        y = self.y.copy()
        y[self.rows] += self.unit * step
        return _Room(y, self.rows, self.unit, self.polyhedron.measured_from(step), self.variable, self.factor)

    def scaled(self, functions: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
        """Functions of y as functions of d with a largest coefficient of 1, and what they were divided by."""
        return _with_unit_rows(_columns(functions, self.rows, self.unit))


class Support:
    """`lower` and `upper` are the bounds that hold as stated, not those narrowed by reasoning."""

    def __init__(self, problem: Problem, assessment: Assessment, lower: Array, upper: Array) -> None:
        self.problem, self.assessment, self.lower, self.upper = problem, assessment, lower, upper
        self.x, self._y = assessment.point.x, np.nan_to_num(assessment.point.y, posinf=0, neginf=0)

    @cached_property
    def own(self) -> Array:
        """F(x)."""
        with np.errstate(all="ignore"):
            return self.problem.F(self.x)

    def near(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Which variables are on these lower bounds, and which on these upper ones."""
        found = self.assessment
        push = 0.0
        if found.residual > BINDING:  # a loosely solved point stops short of the bounds that it is pushed to
            push = np.nan_to_num(found.gap / found.price_scale).clip(-found.residual, found.residual)
        noise = _NOISE * self.x[self.problem["demand"]].max()
        return (
            self.x - lower <= np.maximum(push, BINDING) * found.quantity_scale + noise,
            upper - self.x <= np.maximum(-push, BINDING) * found.quantity_scale + noise,
        )

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        """Which variables are on their lower bound, and which on their upper. Implied bounds do not count."""
        on_lower, on_upper = self.near(self.lower, self.upper)
        return on_lower & ~(self.problem.implied_lower & (self.lower == 0)), on_upper

    def worth(self, variables: Array, side: int) -> Array:
        """Of easing these variables' upper bounds (side 1) or lower ones (side -1), on which they must be."""
        if not len(variables):
            return np.zeros(0)
        return self.least(-side * self._charges[variables], -side * self.own[variables], 0.0)

    def least(
        self, functions: sparse.csr_array, offset: Array | float = 0.0, floor: float = -np.inf
    ) -> Array:
        """The least of each row of `functions` y + offset over the set, or the floor if that is more."""
        if self._peeled.any() and (abs(functions) @ self._peeled).any():
            room = self._widest
            value = functions @ room.y + offset
            scaled, size = room.scaled(functions)
            known = ~np.isfinite(value)
            lowest = np.where(known, 0, (floor - np.where(known, 0, value)) / size)
            value = value + size * room.polyhedron.least(scaled, lowest)
            if room is not self._room:
                value[value > _INHERITED * self._level] = np.inf
        else:
            value = functions @ self._y + offset
        return np.fmax(value, floor)

    def with_least(self, rows: Array) -> Array:
        """Supporting multipliers, with those of the masked rows as near 0 as they can be together."""
        if not (rows & self._peeled).any():
            return self._y
        room = self._room
        weight = rows[room.rows] * (1 + _TIE_BREAK * np.sqrt(room.rows / len(rows)))
        weight *= room.unit / room.unit.max(initial=0)
        return room.moved(room.polyhedron.nearest(-room.y[room.rows] / room.unit, weight)).y

    @cached_property
    def _charges(self) -> sparse.csr_array:
        """A', with a row for each variable."""
        return sparse.csr_array(self.problem.transpose)

    @cached_property
    def _level(self) -> float:
        return float(np.median(self.assessment.price_scale[:: len(self.x) // 1000 + 1]))

    @cached_property
    def _free(self) -> Array:
        """The variables whose gaps the point has made 0. It was not held to those of closed ones."""
        on_lower, on_upper = self.sides
        return ~(on_lower | on_upper | self.problem.closed) & np.isfinite(self.own)

    @cached_property
    def _peeled(self) -> Array:
        return peeled(self._charges, self._free)

    @cached_property
    def _doubtful(self) -> tuple[Array, Array]:
        """The rows whose multipliers may differ, and the size of each one's."""
        rows = np.flatnonzero(self._peeled)
        touched = _columns(self._charges, rows, np.ones(len(rows)))
        price = np.maximum(self.assessment.price_scale, self._level)[row_of_entries(touched)]
        steepest = greatest_by(touched.indices, np.abs(touched.data) / price, len(rows), 0.0)
        unit = 1 / np.where(steepest > 0, steepest, 1 / self._level)
        equations = touched[self._free & (np.diff(touched.indptr) > 0)]
        loose = probed(_with_unit_rows(equations @ sparse.diags_array(unit))[0])
        return rows[loose], unit[loose]

    @cached_property
    def _room(self) -> _Room:
        """Without the conditions that only infinite multipliers could meet."""
        return self._room_given(self.own)

    @cached_property
    def _widest(self) -> _Room:
        if not np.isneginf(self.own).any():
            return self._room
        return self._room_given(np.where(np.isneginf(self.own), -_INFINITE * self._level, self.own))

    def _room_given(self, own: Array) -> _Room:
        (rows, unit), (on_lower, on_upper) = self._doubtful, self.sides
        matrix, size = _with_unit_rows(_columns(self._charges, rows, unit))
        counts = (np.diff(matrix.indptr) > 0) & np.isfinite(own)
        not_below, not_above = np.flatnonzero(counts & ~on_upper), np.flatnonzero(counts & ~on_lower)
        variable = np.append(not_below, not_above)
        sign = np.repeat([1.0, -1.0], [len(not_below), len(not_above)])
        slack = sign * (own + self._charges @ self._y)[variable] / size[variable]
        checked = ~self.problem.closed[variable]  # what these lack is rounding
        slack[checked] = np.where(self._free[variable], 0, slack.clip(0))[checked]
        signed = sparse.csr_array(sparse.diags_array(sign) @ matrix[variable])
        step, _ = (polyhedron := Polyhedron(signed, slack)).entered()
        return _Room(self._y, rows, unit, polyhedron, variable, sign / size[variable]).moved(step)


def _columns(matrix: sparse.csr_array, chosen: Array, unit: Array) -> sparse.csr_array:
    """These columns, each times its unit, with no stored zeros."""
    part = sparse.csr_array(matrix[:, chosen])
    part.data = part.data * unit[part.indices]
    part.eliminate_zeros()
    return part


def _with_unit_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    row = row_of_entries(matrix)
    size = greatest_by(row, np.abs(matrix.data), matrix.shape[0], 0.0)
    size[size == 0] = 1
    return sparse.csr_array((matrix.data / size[row], matrix.indices, matrix.indptr), matrix.shape), size
