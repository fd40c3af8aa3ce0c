"""The optimal dual face of a solution, and the marginal value of each bound and row.

Duals y are optimal for x if the gap F(x) + A'y is 0 for each variable between its bounds, at least 0 on a
lower bound, and at most 0 on an upper one. A degenerate problem has many such y, and each method finds its
own. Easing one bound is worth the least of its duals over the whole face. That is the right derivative of the
optimal value, where there is one, and the same by every method.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.linalg.determined import probed
from nccmodel.linalg.saddle import only_columns
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.mcp.definition import MCP
from nccmodel.mcp.duals.dual_settings import SETTINGS
from nccmodel.mcp.duals.polyhedron import Polyhedron
from nccmodel.mcp.duals.programme import row_of_entries
from nccmodel.mcp.natural_residual import Assessment

BINDING = SETTINGS.active


class DualFace:
    """Nothing is computed until asked for, and then only on the rows that cheaper tests leave in doubt."""

    def __init__(self, problem: MCP, assessment: Assessment) -> None:
        self.problem, self.assessment, self.x = problem, assessment, assessment.point.x

    @cached_property
    def y(self) -> Array:
        """The point's duals. Those that are not in doubt are optimal, and the others are only a start."""
        return np.where(self._runaway, 0.0, self._found)

    def worth(self, variables: Array, side: int) -> Array:
        """The marginal value of easing these variables' upper bounds (side 1) or lower ones (side -1)."""
        worth = np.zeros(len(variables))
        if np.isinf((self.problem.stated_upper if side > 0 else self.problem.stated_lower)[variables]).all():
            return worth
        binding = (self._active.upper_is_input if side > 0 else self._active.lower_is_input)[variables]
        if len(bound := variables[binding]):
            found = self._least(-side * self._open_transpose[bound], -side * self._gap[bound], 0.0)
            worth[binding] = np.where(
                found > SETTINGS.rounding * self.assessment.price_scale[bound], found, 0
            )
        return worth

    def row_worth(self, rows: Array) -> Array:
        """The marginal value of these rows' right-hand sides, or 0 where no x can take one more unit."""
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
        """Optimal duals with these rows' as near 0 as can be. Those of the other anchored rows stay."""
        if not self.in_doubt(rows):
            return self.y
        face, anchored = self._face, self.problem.anchored_rows
        weight, goal = np.zeros(len(self.problem.b)), np.zeros(len(self.problem.b))
        weight[anchored], goal[anchored] = SETTINGS.anchor_weight, (self.y - face.y)[anchored]
        weight[rows] = 1 + SETTINGS.tie_break * np.sqrt(np.arange(len(rows)) / len(rows))
        goal[rows] = -face.y[rows]
        return face.nearest(goal, weight / self._typical).y

    def greatest(self, rows: Array, y: Array, held: Array) -> Array:
        """These rows' duals, raised from y while the anchored and the `held` rows' stay."""
        if not self.in_doubt(rows):
            return y[rows]
        anchored = self.problem.anchored_rows
        face = self._face.holding(np.append(held, anchored), self._face.y if y is self.y else y)
        return -face.least(-self._picking(rows), np.zeros(len(rows)), -np.inf, jointly=True)

    def _picking(self, rows: Array) -> sparse.csr_array:
        """These rows' duals, as functions of y."""
        starts = np.arange(len(rows) + 1)
        return sparse.csr_array((np.ones(len(rows)), rows, starts), (len(rows), len(self.problem.b)))

    def _least(
        self, functions: sparse.csr_array, value: Array, floor: Array | float, jointly: bool = False
    ) -> Array:
        """The least over the face of what has this `value` now and changes as `functions` y, or the floor."""
        if not self.in_doubt(functions.indices):
            return np.fmax(value, floor)
        least = np.fmax(self._strict_face.least(functions, value - functions @ self.y, floor, jointly), floor)
        if self._strict_face is self._face:
            return least
        return np.where(least > SETTINGS.inherited * self._typical, np.inf, least)

    def in_doubt(self, rows: Array) -> bool:
        """Whether some of these rows' duals may differ within the face. The cheaper test comes first."""
        return bool(self._candidates[rows].any() and self._doubtful[rows].any())

    @cached_property
    def _found(self) -> Array:
        """The point's duals, with that of a sum's redundant bound at 0 moved onto its defining row."""
        problem, y = self.problem, np.nan_to_num(self.assessment.point.y, posinf=0, neginf=0)
        sums, rows = problem.sums
        pressed = (problem.lower[sums] == 0) & (self.assessment.gap[sums] > 0)
        if pressed.any():
            y[rows[pressed]] = 0
            y[rows[pressed]] = np.nan_to_num(self._f + problem.charges(y), posinf=0)[sums[pressed]]
        return y

    @cached_property
    def _runaway(self) -> Array:
        """Rows in doubt whose duals have grown so large that sums with them have lost their digits."""
        large = np.abs(self._found) > SETTINGS.runaway * self._typical
        if self.in_doubt(np.flatnonzero(large)):
            return self._doubtful & (np.abs(self._found) > SETTINGS.runaway * self._unit)
        return np.zeros(len(large), bool)

    @cached_property
    def _active(self) -> _ActiveSet:
        return _active_set(self.problem, self.assessment)

    @cached_property
    def _f(self) -> Array:
        with np.errstate(all="ignore"):
            return self.problem.F(self.x)

    @cached_property
    def _gap(self) -> Array:
        return self._f + self.problem.charges(self.y)

    @cached_property
    def _typical(self) -> float:
        return float(np.median(self.assessment.price_scale[:: len(self.x) // SETTINGS.sample + 1]))

    @cached_property
    def _free(self) -> Array:
        """The variables whose gaps the point has made 0."""
        active = self._active
        return ~(active.on_lower | active.on_upper | active.unchecked) & np.isfinite(self._f)

    @cached_property
    def _candidates(self) -> Array:
        """A mask of the rows whose duals do not follow, one after another, from free variables."""
        return self.problem.undetermined_rows(self._free)

    @cached_property
    def _open_transpose(self) -> sparse.csr_array:
        """A', with a row for each variable, and empty outside the candidates' columns."""
        if not self._candidates.any():
            return sparse.csr_array((len(self.x), len(self.problem.b)))
        return sparse.csr_array(only_columns(self.problem.transpose, self._candidates))

    @cached_property
    def _touched(self) -> tuple[Array, sparse.csr_array]:
        """The variables in the candidate rows, and their part of A'."""
        variables = np.flatnonzero(np.diff(self._open_transpose.indptr))
        return variables, self._open_transpose[variables]

    @cached_property
    def _unit(self) -> Array:
        """By row: a change of its dual that moves some gap by its own scale."""
        variables, transpose = self._touched
        scale = np.maximum(self.assessment.price_scale[variables], self._typical)[row_of_entries(transpose)]
        steepest = greatest_by(transpose.indices, np.abs(transpose.data) / scale, len(self.problem.b), 0.0)
        return 1 / np.where(steepest > 0, steepest, 1 / self._typical)

    @cached_property
    def _doubtful(self) -> Array:
        """A mask of the rows whose duals the free variables leave open."""
        (variables, transpose), rows = self._touched, np.flatnonzero(self._candidates)
        equations = _columns_of(transpose[self._free[variables]], rows, self._unit[rows])
        doubtful = self._candidates.copy()
        doubtful[rows] = probed(_with_unit_rows(equations)[0])
        return doubtful

    @cached_property
    def _face(self) -> _ScaledFace:
        """The face, without the conditions that only infinite duals could meet."""
        return self._face_given(self._gap)

    @cached_property
    def _strict_face(self) -> _ScaledFace:
        """The face with those conditions too, which arise where F is minus infinity."""
        if not (infinite := np.isneginf(self._gap)).any():
            return self._face
        return self._face_given(np.where(infinite, -SETTINGS.infinite * self._typical, self._gap))

    def _face_given(self, gap: Array) -> _ScaledFace:
        (variables, transpose), rows, active = self._touched, np.flatnonzero(self._doubtful), self._active
        matrix, size = _with_unit_rows(_columns_of(transpose, rows, self._unit[rows]))
        counts = (np.diff(matrix.indptr) > 0) & np.isfinite(gap[variables])
        not_below = np.flatnonzero(counts & ~active.on_upper[variables])
        not_above = np.flatnonzero(counts & ~active.on_lower[variables])
        place, sign = (
            np.append(not_below, not_above),
            np.repeat([1.0, -1.0], [len(not_below), len(not_above)]),
        )
        variable = variables[place]
        slack = sign * gap[variable] / size[place]
        restarted = (abs(transpose) @ self._runaway > 0)[place]
        checked = ~active.unchecked[variable] & ~restarted  # what these lack is rounding
        slack[checked] = np.where(self._free[variable], 0, slack.clip(0))[checked]
        polyhedron = Polyhedron(sparse.csr_array(sparse.diags_array(sign) @ matrix[place]), slack)
        return _ScaledFace(self.y, rows, self._unit[rows], polyhedron).made_feasible()


class _ActiveSet(NamedTuple):
    """Masks by variable, of the active bounds.

    A bound that only follows from others does not count: a sum's at 0, or that of a closed variable.
    """

    on_lower: Array
    on_upper: Array
    lower_is_input: Array  # the variable is on a bound that the data can move
    upper_is_input: Array
    unchecked: Array  # closed, so that the duals were not held to its condition


def _active_set(problem: MCP, assessment: Assessment) -> _ActiveSet:
    x, lower, upper = assessment.point.x, problem.lower, problem.upper
    if problem.closed.any():
        lower = np.where(problem.closed, problem.stated_lower, lower)
        upper = np.where(problem.closed, problem.stated_upper, upper)
    below: Array | float = BINDING
    above: Array | float = BINDING
    if assessment.residual > BINDING:  # a loosely solved point stops short of the bounds that are active
        gap = np.nan_to_num(assessment.gap / assessment.price_scale)
        below, above = gap.clip(BINDING, assessment.residual), (-gap).clip(BINDING, assessment.residual)
    noise = SETTINGS.primal_noise * problem.largest_quantity(x)
    pinned = problem.pinned(x)
    on_lower = (x - lower <= below * assessment.quantity_scale + noise) & ~(
        problem.implied_lower & (lower == 0)
    )
    on_upper = upper - x <= above * assessment.quantity_scale + noise
    return _ActiveSet(
        on_lower | pinned,
        on_upper | pinned,
        on_lower & ~pinned & (lower == problem.stated_lower),
        on_upper & ~pinned & (upper == problem.stated_upper),
        problem.closed,
    )


@dataclass(frozen=True)
class _ScaledFace:
    """The face in scaled steps from y: the duals are y + `unit` d on `rows`, for d in the polyhedron."""

    y: Array
    rows: Array
    unit: Array
    polyhedron: Polyhedron

    def made_feasible(self) -> _ScaledFace:
        """The same set, measured from a y that lies in it."""
        return self._moved(self.polyhedron.feasible_point())

    def nearest(self, change: Array, weight: Array) -> _ScaledFace:
        """The same set, measured from where the weighted sum of distances from y + `change` is least."""
        return self._moved(
            self.polyhedron.nearest(change[self.rows] / self.unit, weight[self.rows] * self.unit)
        )

    def holding(self, held: Array, y: Array) -> _ScaledFace:
        """The part of the set in which these rows' duals are those of y, which must lie in it."""
        loose = np.flatnonzero(~np.isin(self.rows, held))
        whole = self.polyhedron.measured_from((y - self.y)[self.rows] / self.unit)
        matrix = _columns_of(whole.matrix, loose)
        kept = np.diff(matrix.indptr) > 0
        return _ScaledFace(y, self.rows[loose], self.unit[loose], Polyhedron(matrix[kept], whole.slack[kept]))

    def least(
        self, functions: sparse.csr_array, offset: Array, floor: Array | float, jointly: bool = False
    ) -> Array:
        """The least of each row of `functions` y + offset, or the floor if that is more."""
        value = functions @ self.y + offset
        scaled, size = _with_unit_rows(_columns_of(functions, self.rows, self.unit))
        finite = np.isfinite(value)
        lowest = np.where(finite, (floor - np.where(finite, value, 0)) / size, 0)
        return value + size * self.polyhedron.least(scaled, lowest, jointly)

    def _moved(self, step: Array) -> _ScaledFace:
        if not step.any() and self.polyhedron.slack.min(initial=0) >= 0:
            return self  # and so keeps what the polyhedron has worked out
        y = self.y.copy()
        y[self.rows] += self.unit * step
        return replace(self, y=y, polyhedron=self.polyhedron.measured_from(step))


def _columns_of(matrix: sparse.csr_array, chosen: Array, unit: Array | None = None) -> sparse.csr_array:
    """These columns, each times its unit, with no stored zeros."""
    part = sparse.csr_array(matrix[:, chosen])
    if unit is not None:
        part.data = part.data * unit[part.indices]
    part.eliminate_zeros()
    return part


def _with_unit_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """Each row divided by its largest coefficient, and those."""
    row = row_of_entries(matrix)
    size = greatest_by(row, np.abs(matrix.data), matrix.shape[0], 0.0)
    size[size == 0] = 1
    return sparse.csr_array((matrix.data / size[row], matrix.indices, matrix.indptr), matrix.shape), size
