"""The KKT system of an MCP, which is all that interior-point and active-set steps see of it.

    (F'(x) + extra) dx + A' dy = rx    and    A dx = ry,    with some dx held at 0.

`SparseSystem` takes any MCP, and presolve.py has a smaller system with the same solutions. A special MCP can
bring a `FullSystem` of its own. Regularisation keeps them solvable where x or y is not unique.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from nccmodel.linalg.cycles import Cycles
from nccmodel.linalg.saddle import SaddleSystem, Solve
from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import MCP, NO_POSITIONS, Jacobian, Point
from nccmodel.mcp.natural_residual import Assessment, Judge, judge_in
from nccmodel.mcp.off_diagonal import OffDiagonal
from nccmodel.mcp.scaling import Scales

_STEEPEST = 1e30  # times the natural slope
_NEAR_ZERO = 1e-24  # times the natural size: a slope may be infinite exactly at 0, as that of sqrt(x) is


class KKTSystem:
    """Find x between its bounds and y with no row errors, and a gap that is complementary to x."""

    lower: Array
    upper: Array
    implied_lower: Array
    has_pole: Array
    exact: Array  # the positions of the variables that `has_exact_slope` marks
    primal_scale: Array  # the natural size of each variable
    dual_scale: Array  # and of its gap
    has_dense_factors = False  # which take many times as long to make as to use

    def __init__(self, problem: MCP, scales: Scales, judge: Judge | None = None) -> None:
        """`judge` has the last word on a point of the problem. By default it measures in `scales`."""
        self.problem, self.scales, self.judge = problem, scales, judge or judge_in(problem, scales)

    @cached_property
    def slope_scale(self) -> Array:
        """The natural size of the Jacobian's diagonal."""
        return self.dual_scale / self.primal_scale

    @cached_property
    def has_poles(self) -> bool:
        return bool(self.has_pole.any())

    def gap(self, point: Point) -> Array:
        raise NotImplementedError

    def dual_scale_at(self, y: Array) -> Array:
        return self.dual_scale

    def row_errors(self, x: Array) -> Array:
        raise NotImplementedError

    def row_scale(self) -> Array:
        raise NotImplementedError

    def pole_slopes(self, x: Array) -> Array:
        raise NotImplementedError

    def sums(self) -> tuple[Array, Array]:
        """The sums whose lower bounds are redundant, and the rows that define them."""
        return NO_POSITIONS, NO_POSITIONS

    def factor(self, x: Array, extra: Array | float, held: Array, slope_scale: Array | None = None) -> Solve:
        """A function from (rx, ry, relative accuracy) to (dx, dy), with dx 0 where `held`.

        Regularisation is relative to `slope_scale`, if that is not the natural one.
        """
        raise NotImplementedError

    def _regularised_against(self, slope_scale: Array | None) -> Array:
        if slope_scale is None:
            return self.slope_scale
        if len(self.exact):
            slope_scale = slope_scale.copy()
            slope_scale[self.exact] = self.slope_scale[self.exact]
        return slope_scale

    def expand(self, point: Point) -> Point:
        """A point of this system as one of the problem."""
        return point

    def restrict(self, point: Point) -> Point:
        """A point of the problem as one of this system."""
        return point

    def assess(self, point: Point) -> Assessment:
        return self.judge(self.expand(point))


class FullSystem(KKTSystem):
    """The whole problem, in its own variables and units."""

    def __init__(self, problem: MCP, scales: Scales, judge: Judge | None = None) -> None:
        super().__init__(problem, scales, judge)
        self.lower, self.upper, self.implied_lower = problem.lower, problem.upper, problem.implied_lower
        self.primal_scale, self.dual_scale, self.has_pole = scales.quantity, scales.price, problem.has_pole
        self.exact = np.flatnonzero(problem.has_exact_slope)

    def gap(self, point: Point) -> Array:
        return self.problem.gap(point)

    def row_errors(self, x: Array) -> Array:
        return self.problem.row_errors(x)

    def row_scale(self) -> Array:
        return self.scales.of_rows(self.problem)[0]

    def pole_slopes(self, x: Array) -> Array:
        return self.problem.pole_slopes(x)

    def sums(self) -> tuple[Array, Array]:
        columns, rows = self.problem.sums
        return columns[self.implied_lower[columns]], rows[self.implied_lower[columns]]


class SparseSystem(FullSystem):
    """Multiplies each equation by its weight, which makes the system as symmetric as the Jacobian is."""

    def __init__(self, problem: MCP, scales: Scales, judge: Judge | None = None) -> None:
        super().__init__(problem, scales, judge)
        self.matrix = compact(problem.matrix)
        self.cycles = Cycles(self.matrix, problem.potentials) if problem.potentials.any() else None
        pattern = finite_jacobian(problem, scales.quantity, scales)
        matrix = self.cycles.combined(self.matrix) if self.cycles else self.matrix
        self.off_diagonal = OffDiagonal(pattern.rows, pattern.columns, matrix, problem.is_far_from_symmetric)
        self.saddle = SaddleSystem(matrix, self.off_diagonal.pairs, problem.row_period)

    def factor(self, x: Array, extra: Array | float, held: Array, slope_scale: Array | None = None) -> Solve:
        problem, weight = self.problem, self.problem.weight
        jacobian = finite_jacobian(problem, x, self.scales)
        stand_in = problem.diagonal_stand_in(x, jacobian)
        slopes = self.off_diagonal.slopes(
            weight * jacobian.diagonal,
            weight[jacobian.rows] * jacobian.values,
            None if stand_in is None else weight * stand_in,
        )
        slope_scale = self._regularised_against(slope_scale)
        terms = slopes, weight * extra, np.flatnonzero(held), weight * slope_scale
        solve_weighted = self.off_diagonal.safeguarded(self.saddle.factor(*terms), *terms)
        if self.cycles:
            solve_weighted = partial(self.cycles.solve, solve_weighted, self.matrix)

        def solve(rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
            dx, dy = solve_weighted(np.where(held, 0, weight * rx), ry, accuracy)
            return dx, dy / problem.row_weight

        return solve


def finite_jacobian(problem: MCP, x: Array, scales: Scales) -> Jacobian:
    with np.errstate(all="ignore"):
        jacobian = problem.jacobian(np.where(x == 0, _NEAR_ZERO * scales.quantity, x))
    np.fmin(jacobian.diagonal, _STEEPEST * scales.price / scales.quantity, out=jacobian.diagonal)
    return jacobian._replace(values=np.where(np.isfinite(jacobian.values), jacobian.values, 0))


def compact(matrix: sparse.sparray) -> sparse.csc_array:
    """By columns, with the short indices that make products quicker."""
    matrix = sparse.csc_array(matrix)
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices, matrix.indptr = (
            a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr)
        )
    return matrix
