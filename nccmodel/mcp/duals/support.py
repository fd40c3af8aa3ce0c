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

from nccmodel.linalg.determined import probed
from nccmodel.linalg.saddle import only_columns
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.mcp.definition import MCP
from nccmodel.mcp.duals.pieces import row_of_entries
from nccmodel.mcp.duals.polyhedron import Polyhedron
from nccmodel.mcp.duals.room import Room, columns_of, with_unit_rows
from nccmodel.mcp.duals.sides import Sides, sides_of
from nccmodel.mcp.natural_residual import Assessment

# In typical prices: what stands in for an infinite marginal value, and above which a result stems from one.
_INFINITE, _INHERITED = 1e6, 1e3
_RUNAWAY = 1e5  # in typical prices. Where the set is unbounded, Ipopt has ended at 1e15
_ROUNDING = 1e-12  # of a typical price
_SAMPLE = 1000  # variables that suffice to find a typical price
_TIE_BREAK = 1e-3  # the spread of the weights that choose among equally small charges
_FIRM = 1e3  # the weight that keeps reported prices where they are, against 1 for a charge


class Support:
    """Nothing is computed until asked for, and then only on the rows that cheaper tests leave in doubt."""

    def __init__(self, problem: MCP, assessment: Assessment) -> None:
        self.problem, self.assessment, self.x = problem, assessment, assessment.point.x

    @cached_property
    def y(self) -> Array:
        """The point's multipliers. Those that are not in doubt support it; the others are only a start."""
        return np.where(self._runaway, 0.0, self._found)

    def worth(self, variables: Array, side: int) -> Array:
        """Of easing these variables' upper bounds (side 1) or lower ones (side -1) by one unit."""
        worth = np.zeros(len(variables))
        if np.isinf((self.problem.stated_upper if side > 0 else self.problem.stated_lower)[variables]).all():
            return worth
        binding = (self._sides.upper_is_input if side > 0 else self._sides.lower_is_input)[variables]
        if len(bound := variables[binding]):
            found = self._least(-side * self._open_charges[bound], -side * self._gap[bound], 0.0)
            worth[binding] = np.where(found > _ROUNDING * self.assessment.price_scale[bound], found, 0)
        return worth

    def row_worth(self, rows: Array) -> Array:
        """Of one more unit on the right of these rows. A unit that no plan can take is worth nothing."""
        worth = self._least(self._picking(rows), self.y[rows], -np.inf)
        return np.where(np.isneginf(worth), 0.0, worth)

    def greatest_worth(self, rows: Array, group: Array, groups: int) -> Array:
        """By group: the greatest row_worth of its rows. Few but the likeliest need an exact one."""
        if len(rows) == len(np.unique(group)) or not self.in_doubt(rows):
            return greatest_by(group, self.row_worth(rows), groups)
        at_most = self._least(self._picking(rows), self.y[rows], -np.inf, jointly=True)
        order = np.argsort(-at_most, kind="stable")
        likeliest = order[np.unique(group[order], return_index=True)[1]]
        best = greatest_by(group[likeliest], self.row_worth(rows[likeliest]), groups)
        floor = np.where(best >= 0, best, -np.inf)[group]  # below 0, a row that is worth nothing wins
        rivals = np.setdiff1d(np.flatnonzero(at_most >= floor), likeliest)
        worth = self._least(self._picking(rows[rivals]), self.y[rows[rivals]], floor[rivals])
        return np.maximum(best, greatest_by(group[rivals], np.where(np.isneginf(worth), 0.0, worth), groups))

    def with_least(self, rows: Array) -> Array:
        """Supporting multipliers with these rows' as near 0 as can be. Other markets' prices stay."""
        if not self.in_doubt(rows):
            return self.y
        room, prices = self._room, self.problem.anchored_rows
        weight, goal = np.zeros(len(self.problem.b)), np.zeros(len(self.problem.b))
        weight[prices], goal[prices] = _FIRM, (self.y - room.y)[prices]
        weight[rows], goal[rows] = 1 + _TIE_BREAK * np.sqrt(np.arange(len(rows)) / len(rows)), -room.y[rows]
        return room.nearest(goal, weight / self._level).y

    def greatest(self, rows: Array, y: Array, held: Array) -> Array:
        """These rows' multipliers, raised from y while prices and the `held` rows' stay."""
        if not self.in_doubt(rows):
            return y[rows]
        prices = self.problem.anchored_rows
        room = self._room.holding(np.append(held, prices), self._room.y if y is self.y else y)
        return -room.least(-self._picking(rows), np.zeros(len(rows)), -np.inf, jointly=True)

    def _picking(self, rows: Array) -> sparse.csr_array:
        """These rows' multipliers, as functions of y."""
        starts = np.arange(len(rows) + 1)
        return sparse.csr_array((np.ones(len(rows)), rows, starts), (len(rows), len(self.problem.b)))

    def _least(
        self, functions: sparse.csr_array, value: Array, floor: Array | float, jointly: bool = False
    ) -> Array:
        """The least over the set of what has this `value` now and changes as `functions` y, or the floor."""
        if not self.in_doubt(functions.indices):
            return np.fmax(value, floor)
        least = np.fmax(self._widest.least(functions, value - functions @ self.y, floor, jointly), floor)
        if self._widest is self._room:
            return least
        return np.where(least > _INHERITED * self._level, np.inf, least)

    def in_doubt(self, rows: Array) -> bool:
        """Whether some of these rows' multipliers may differ within the set. The cheaper test comes first."""
        return bool(self._peeled[rows].any() and self._doubtful[rows].any())

    @cached_property
    def _found(self) -> Array:
        """The point's multipliers, but a total of 0 hands the push on its bound to the terms in it."""
        problem, y = self.problem, np.nan_to_num(self.assessment.point.y, posinf=0, neginf=0)
        totals, rows = problem.sums
        pushed = (problem.lower[totals] == 0) & (self.assessment.gap[totals] > 0)
        if pushed.any():
            y[rows[pushed]] = 0
            y[rows[pushed]] = np.nan_to_num(self._own + problem.charges(y), posinf=0)[totals[pushed]]
        return y

    @cached_property
    def _runaway(self) -> Array:
        """Rows in doubt whose multipliers have grown so large that sums with them have lost their digits."""
        large = np.abs(self._found) > _RUNAWAY * self._level
        if self.in_doubt(np.flatnonzero(large)):
            return self._doubtful & (np.abs(self._found) > _RUNAWAY * self._unit)
        return np.zeros(len(large), bool)

    @cached_property
    def _sides(self) -> Sides:
        return sides_of(self.problem, self.assessment)

    @cached_property
    def _own(self) -> Array:
        with np.errstate(all="ignore"):
            return self.problem.F(self.x)

    @cached_property
    def _gap(self) -> Array:
        return self._own + self.problem.charges(self.y)

    @cached_property
    def _level(self) -> float:
        return float(np.median(self.assessment.price_scale[:: len(self.x) // _SAMPLE + 1]))

    @cached_property
    def _free(self) -> Array:
        """The variables whose gaps the point has made 0."""
        sides = self._sides
        return ~(sides.on_lower | sides.on_upper | sides.unchecked) & np.isfinite(self._own)

    @cached_property
    def _peeled(self) -> Array:
        """A mask of the rows whose multipliers do not follow, one after another, from free variables."""
        return self.problem.undetermined_rows(self._free)

    @cached_property
    def _open_charges(self) -> sparse.csr_array:
        """A', with a row for each variable, and empty outside the peeled rows' columns."""
        if not self._peeled.any():
            return sparse.csr_array((len(self.x), len(self.problem.b)))
        return sparse.csr_array(only_columns(self.problem.transpose, self._peeled))

    @cached_property
    def _touched(self) -> tuple[Array, sparse.csr_array]:
        """The variables in peeled rows, and their part of A'."""
        variables = np.flatnonzero(np.diff(self._open_charges.indptr))
        return variables, self._open_charges[variables]

    @cached_property
    def _unit(self) -> Array:
        """By row: a change of its multiplier that moves some gap by a whole price."""
        variables, charges = self._touched
        price = np.maximum(self.assessment.price_scale[variables], self._level)[row_of_entries(charges)]
        steepest = greatest_by(charges.indices, np.abs(charges.data) / price, len(self.problem.b), 0.0)
        return 1 / np.where(steepest > 0, steepest, 1 / self._level)

    @cached_property
    def _doubtful(self) -> Array:
        """A mask of the rows whose multipliers the free variables leave open."""
        (variables, charges), rows = self._touched, np.flatnonzero(self._peeled)
        equations = columns_of(charges[self._free[variables]], rows, self._unit[rows])
        doubtful = self._peeled.copy()
        doubtful[rows] = probed(with_unit_rows(equations)[0])
        return doubtful

    @cached_property
    def _room(self) -> Room:
        """The set, without the conditions that only infinite multipliers could meet."""
        return self._room_given(self._gap)

    @cached_property
    def _widest(self) -> Room:
        """The set with those conditions too, as where a market that is cut off has an infinite price."""
        if not (endless := np.isneginf(self._gap)).any():
            return self._room
        return self._room_given(np.where(endless, -_INFINITE * self._level, self._gap))

    def _room_given(self, gap: Array) -> Room:
        (variables, charges), rows, sides = self._touched, np.flatnonzero(self._doubtful), self._sides
        matrix, size = with_unit_rows(columns_of(charges, rows, self._unit[rows]))
        counts = (np.diff(matrix.indptr) > 0) & np.isfinite(gap[variables])
        not_below = np.flatnonzero(counts & ~sides.on_upper[variables])
        not_above = np.flatnonzero(counts & ~sides.on_lower[variables])
        place, sign = (
            np.append(not_below, not_above),
            np.repeat([1.0, -1.0], [len(not_below), len(not_above)]),
        )
        variable = variables[place]
        slack = sign * gap[variable] / size[place]
        restarted = (abs(charges) @ self._runaway > 0)[place]
        checked = ~sides.unchecked[variable] & ~restarted  # what these lack is rounding
        slack[checked] = np.where(self._free[variable], 0, slack.clip(0))[checked]
        polyhedron = Polyhedron(sparse.csr_array(sparse.diags_array(sign) @ matrix[place]), slack)
        return Room(self.y, rows, self._unit[rows], polyhedron).entered()
