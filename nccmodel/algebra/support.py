"""All the multipliers that support an equilibrium, and the worth of one more unit of each bound.

Multipliers y support x if the gap F(x) + A'y is 0 for each variable between its bounds, at least 0 on a lower
bound, and at most 0 on an upper one. Zero capacities, twin limits and links in series leave many such y, and
each method finds its own. Easing one bound is worth the least of its multipliers over the whole set. That is
the right derivative of the potential, and the same by every method.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from nccmodel.algebra.determined import peeled, probed
from nccmodel.algebra.pieces import row_of_entries
from nccmodel.algebra.polyhedron import Polyhedron
from nccmodel.algebra.room import Room, columns_of, with_unit_rows
from nccmodel.algebra.sides import sides_of
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment

# In typical prices: what stands in for an infinite marginal value, and above which a result stems from one.
_INFINITE, _INHERITED = 1e6, 1e3
_ROUNDING = 1e-12  # of a typical price
_SAMPLE = 1000  # variables that suffice to find a typical price
_TIE_BREAK = 1e-3  # the spread of the weights that choose among equally small charges
_FIRM = 1e3  # the weight that keeps reported prices where they are, against 1 for a charge


class Support:
    def __init__(self, problem: Problem, assessment: Assessment) -> None:
        self.problem, self.assessment, self.sides = (
            problem,
            assessment,
            sides_of(problem, assessment),
        )
        self.x, self.y = assessment.point.x, np.nan_to_num(assessment.point.y, posinf=0, neginf=0)

    @cached_property
    def own(self) -> Array:
        """F(x)."""
        with np.errstate(all="ignore"):
            return self.problem.F(self.x)

    @cached_property
    def charges(self) -> sparse.csr_array:
        """A', with a row for each variable."""
        return sparse.csr_array(self.problem.transpose)

    def worth(self, variables: Array, side: int) -> Array:
        """Of easing these variables' upper bounds (side 1) or lower ones (side -1) by one unit."""
        worth = np.zeros(len(variables))
        binding = (self.sides.upper_is_input if side > 0 else self.sides.lower_is_input)[variables]
        if len(bound := variables[binding]):
            found = self.least(-side * self.charges[bound], -side * self.own[bound], 0.0)
            worth[binding] = np.where(found > _ROUNDING * self.assessment.price_scale[bound], found, 0)
        return worth

    def row_worth(self, rows: Array) -> Array:
        """Of one more unit on the right of these rows. It is -inf where that leaves no feasible plan."""
        return self.least(self.picking(rows), np.zeros(len(rows)), -np.inf)

    def picking(self, rows: Array) -> sparse.csr_array:
        """These rows' multipliers, as functions of y."""
        return sparse.csr_array(
            (np.ones(len(rows)), rows, np.arange(len(rows) + 1)), (len(rows), len(self.y))
        )

    def least(self, functions: sparse.csr_array, offset: Array, floor: float) -> Array:
        """The least of each row of `functions` y + offset over the set, or the floor if that is more."""
        if not self.in_doubt(functions):
            return np.fmax(functions @ self.y + offset, floor)
        least = np.fmax(self.widest.least(functions, offset, floor), floor)
        return least if self.widest is self.room else np.where(self.is_inherited(least), np.inf, least)

    def in_doubt(self, functions: sparse.csr_array) -> bool:
        """Whether some of these functions of y may differ within the set. The cheaper test comes first."""
        return bool(self._peeled[functions.indices].any() and self.doubtful[functions.indices].any())

    def is_inherited(self, prices: Array) -> Array:
        """Whether prices found in the `widest` room stand for infinite ones."""
        return prices > _INHERITED * self._level

    def with_least(self, rows: Array) -> Array:
        """Supporting multipliers with the same open markets' prices, and these rows' as near 0 as can be."""
        if not self.in_doubt(self.picking(rows)):
            return self.y
        room, problem = self.room, self.problem
        weight, goal = np.zeros(len(self.y)), np.zeros(len(self.y))
        weight[rows] = 1 + _TIE_BREAK * np.sqrt(np.arange(len(rows)) / len(rows))
        weight[problem["market_balance"]] = _FIRM * ~problem.closed[problem["demand"]]
        goal[rows] = -room.y[rows]
        goal[problem["market_balance"]] = (self.y - room.y)[problem["market_balance"]]
        step = room.polyhedron.nearest(
            goal[room.rows] / room.unit, weight[room.rows] * room.unit / self._level
        )
        return room.moved(step).y

    @cached_property
    def doubtful(self) -> Array:
        """A mask of the rows whose multipliers the free variables leave open."""
        doubtful = self._peeled.copy()
        if len(rows := np.flatnonzero(doubtful)):
            equations = columns_of(self.charges, rows, self._unit[rows])
            doubtful[rows] = probed(
                with_unit_rows(equations[self._free & (np.diff(equations.indptr) > 0)])[0]
            )
        return doubtful

    @cached_property
    def room(self) -> Room:
        """The set, without the conditions that only infinite multipliers could meet."""
        return self._room_given(self.own)

    @cached_property
    def widest(self) -> Room:
        """The set with those conditions too, as where a market that is cut off has an infinite price."""
        if not np.isneginf(self.own).any():
            return self.room
        return self._room_given(np.where(np.isneginf(self.own), -_INFINITE * self._level, self.own))

    @cached_property
    def _level(self) -> float:
        return float(np.median(self.assessment.price_scale[:: len(self.x) // _SAMPLE + 1]))

    @cached_property
    def _free(self) -> Array:
        """The variables whose gaps the point has made 0."""
        return ~(self.sides.on_lower | self.sides.on_upper | self.sides.unchecked) & np.isfinite(self.own)

    @cached_property
    def _peeled(self) -> Array:
        return peeled(self.charges, self._free)

    @cached_property
    def _unit(self) -> Array:
        """By row: a change of its multiplier that moves some gap by a whole price."""
        unit, rows = np.full(len(self.y), self._level), np.flatnonzero(self._peeled)
        touched = columns_of(self.charges, rows)
        price = np.maximum(self.assessment.price_scale[row_of_entries(touched)], self._level)
        steepest = greatest_by(touched.indices, np.abs(touched.data) / price, len(rows), 0.0)
        unit[rows[steepest > 0]] = 1 / steepest[steepest > 0]
        return unit

    def _room_given(self, own: Array) -> Room:
        rows, sides = np.flatnonzero(self.doubtful), self.sides
        matrix, size = with_unit_rows(columns_of(self.charges, rows, self._unit[rows]))
        counts = (np.diff(matrix.indptr) > 0) & np.isfinite(own)
        not_below, not_above = (
            np.flatnonzero(counts & ~sides.on_upper),
            np.flatnonzero(counts & ~sides.on_lower),
        )
        variable = np.append(not_below, not_above)
        sign = np.repeat([1.0, -1.0], [len(not_below), len(not_above)])
        slack = sign * (own + self.charges @ self.y)[variable] / size[variable]
        checked = ~sides.unchecked[variable]  # what these lack is rounding
        slack[checked] = np.where(self._free[variable], 0, slack.clip(0))[checked]
        polyhedron = Polyhedron(sparse.csr_array(sparse.diags_array(sign) @ matrix[variable]), slack)
        room = Room(self.y, rows, self._unit[rows], polyhedron, variable, sign / size[variable])
        return room.moved(polyhedron.entered()[0])
