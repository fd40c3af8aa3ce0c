"""A KKT system with fewer variables and rows, whose solutions are those of the whole problem."""

from __future__ import annotations

import numpy as np

from nccmodel.linalg.saddle import Slopes, Solve
from nccmodel.maths.blockwise import by_block
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.mcp.definition import MCP, Jacobian, Point
from nccmodel.mcp.inactive_rows import ScreenedSystem
from nccmodel.mcp.kkt import KKTSystem, compact, finite_jacobian
from nccmodel.mcp.natural_residual import Judge
from nccmodel.mcp.off_diagonal import OffDiagonal
from nccmodel.mcp.reductions import Draft, MergeRows, Pool, RowsAsBounds, WithoutPotentials
from nccmodel.mcp.scaling import Scales

# A light period takes on the duals of the heavy ones in its rows. Its scale is this share of them:
# enough to keep rounding out of the factors, and little enough for its own F to move its variables.
_BORROWED_SCALE = 1e-3
_UNEVEN_WEIGHTS = 100  # below this ratio, each period's own scales are enough


class Presolved(KKTSystem):
    """Each F is multiplied by its period's weight, and each y by its row's.

    Variables are sorted by the bounds that they have, so that those with each kind of bound are one run.
    """

    def __init__(
        self, problem: MCP, scales: Scales, judge: Judge | None = None, regularisation: float = 1.0
    ) -> None:
        """More `regularisation` keeps rounding out of the steps, and slows variables that have no slope."""
        super().__init__(problem, scales, judge)
        self.weight, self.row_weight, self.regularisation = problem.weight, problem.row_weight, regularisation
        with np.errstate(all="ignore"):
            jacobian = problem.jacobian(scales.quantity)
            self._take(self._reduced(jacobian))
        self.is_separable_affine = problem.is_affine and not len(jacobian.rows)
        pairs = np.empty((2, 0), int)
        if not self.is_separable_affine:
            self._trace_sources(jacobian)
            pairs = self.off_diagonal.pairs
        may_screen = self.is_flat & (regularisation == 1)  # regularisation would hide the rows' influence
        self.screen = ScreenedSystem(self.matrix, pairs, problem.row_period[self.rows], may_screen)
        self.saddle = self.screen.full
        self.has_dense_factors = self.saddle.has_dense_factors

    def _reduced(self, jacobian: Jacobian) -> Draft:
        draft = self._draft(jacobian)
        draft.alive &= draft.lower < draft.upper
        self.potentials = WithoutPotentials(draft, self.problem.potentials)
        self.merges = MergeRows(draft)
        self.pools = Pool(draft, self._proportional(jacobian))
        self.pools_are_linear = draft.linear[self.pools.members].all()
        self.bounds = RowsAsBounds(draft)
        draft.alive &= draft.lower < draft.upper
        return draft

    def _draft(self, jacobian: Jacobian) -> Draft:
        problem, matrix = self.problem, compact(self.problem.matrix)
        if not matrix.data.all():
            matrix = matrix.copy()
            matrix.eliminate_zeros()
        linear = problem.affine_in_itself.copy()
        linear[jacobian.rows] = linear[jacobian.columns] = False
        # A redundant bound is needed only to keep a curve within its domain.
        redundant = problem.implied_lower & linear & (problem.lower < problem.upper)
        return Draft(
            matrix=matrix,
            b=problem.b,
            lower=np.where(redundant, -np.inf, problem.lower),
            upper=problem.upper,
            intercept=self.weight * problem.F(np.zeros(len(linear))),
            slope=self.weight * jacobian.diagonal,
            size=self.scales.quantity.copy(),
            linear=linear,
            protected=problem.has_pole,
            alive=np.ones(len(linear), bool),
            row_alive=np.ones(len(problem.b), bool),
        )

    def _proportional(self, jacobian: Jacobian) -> Array:
        """The variables that no other F depends on, and whose own is intercept + slope x.

        The slope may depend on other variables, but the intercept may not: at x = 0 their entries vanish.
        """
        able = self.problem.affine_in_itself & (jacobian.diagonal >= 0)
        able[jacobian.columns] = False
        if able[jacobian.rows].any():
            at_zero = self.problem.jacobian(np.where(able, 0, self.scales.quantity))
            able[at_zero.rows[at_zero.values != 0]] = False
        return able

    def _take(self, draft: Draft) -> None:
        floor, ceiling, alive = np.isfinite(draft.lower), np.isfinite(draft.upper), draft.alive
        runs = (floor & ~ceiling, floor & ceiling, ~floor & ceiling, ~floor & ~ceiling)
        self.columns = columns = np.concatenate([np.flatnonzero(alive & run) for run in runs])
        matrix = draft.matrix[:, columns]
        used = np.zeros(len(draft.b), bool)
        used[matrix.indices] = True
        rows = np.flatnonzero(used & draft.row_alive)
        self.rows = rows[np.argsort(self.problem.row_period[rows], kind="stable")]  # as the factors will go
        self.matrix = compact(matrix[self.rows])
        self.transpose, self.b = self.matrix.T, draft.open_b()[self.rows]
        self.fixed = np.where(draft.lower == draft.upper, draft.lower, 0.0)
        self.lower, self.upper = draft.lower[columns], draft.upper[columns]
        self.intercept, self.slope = draft.intercept[columns], draft.slope[columns]
        self.is_flat = draft.linear[columns] & (self.slope == 0)
        self.primal_scale = np.minimum(draft.size[columns], self.upper - self.lower)
        weight = self.weight[columns]
        self.dual_scale = weight * self.scales.price[columns]
        self.largest_dual_scale = None
        if len(columns) and weight.max() > _UNEVEN_WEIGHTS * weight.min():
            self.largest_dual_scale = self.dual_scale * (weight.max() / weight)
            self.magnitudes = abs(self.transpose)
        self.has_pole = self.problem.has_pole[columns]
        self.exact = np.flatnonzero(self.problem.has_exact_slope[columns])
        self.implied_lower = np.zeros(len(columns), bool)

    def _trace_sources(self, jacobian: Jacobian) -> None:
        """Each of the problem's variables moves by `rate` times one of ours, its `source`, or not at all."""
        pools, bounds = self.pools, self.bounds
        size = len(self.columns)
        self.source, self.rate = np.full(len(self.weight), size), np.ones(len(self.weight))
        self.source[self.columns] = np.arange(size)
        self.source[bounds.gone], self.rate[bounds.gone] = self.source[bounds.kept], bounds.ratio
        self.pool_rate = self.rate[pools.leaders][pools.pool]
        self.source[pools.members] = self.source[pools.leaders][pools.pool]
        self.rate[pools.members] = self.pool_rate * pools.shares
        rows, columns = self.source[jacobian.rows], self.source[jacobian.columns]
        self.moving_entries = np.flatnonzero((rows < size) & (columns < size))
        self.off_diagonal = OffDiagonal(
            rows[self.moving_entries],
            columns[self.moving_entries],
            self.matrix,
            self.problem.is_far_from_symmetric,
        )

    def _full_x(self, reduced: Array) -> Array:
        """The problem's x, but for the variables of merged rows. Updates `rate` where pools' slopes vary."""
        problem, pools, x = self.problem, self.pools, self.fixed.copy()
        x[self.columns] = reduced
        self.bounds.undo_x(x)
        shares = pools.shares
        if not self.pools_are_linear:
            shares = pools.shares_for((self.weight * problem.jacobian(x).diagonal)[pools.members])
            self.rate[pools.members] = self.pool_rate * shares
        pools.undo_x(x, shares)
        return x

    def _gathered(self, values: Array) -> Array:
        return sum_by(self.source, values, len(self.columns) + 1)[:-1]

    def gap(self, point: Point) -> Array:
        charges = self.transpose @ point.y
        if self.is_separable_affine:
            for gap, intercept, slope, x in by_block(charges, self.intercept, self.slope, point.x):
                gap += intercept
                gap += slope * x
            return charges
        own = self.weight * self.problem.F(self._full_x(point.x)) + self.merges.charges
        return charges + self._gathered(self.rate * own)

    def dual_scale_at(self, y: Array) -> Array:
        if self.largest_dual_scale is None:
            return self.dual_scale
        return (_BORROWED_SCALE * (self.magnitudes @ np.abs(y))).clip(
            self.dual_scale, self.largest_dual_scale
        )

    def row_errors(self, x: Array) -> Array:
        return self.b - self.matrix @ x

    def row_scale(self) -> Array:
        terms = np.abs(self.matrix.data) * np.repeat(self.primal_scale, np.diff(self.matrix.indptr))
        return greatest_by(self.matrix.indices, terms, len(self.b), 0.0)

    def pole_slopes(self, x: Array) -> Array:
        return (self.weight * self.problem.pole_slopes(self._full_x(x)))[self.columns]

    def factor(self, x: Array, extra: Array | float, held: Array, slope_scale: Array | None = None) -> Solve:
        slopes = Slopes(self.slope) if self.is_separable_affine else self._slopes(x)
        slope_scale = self.slope_scale if slope_scale is None else slope_scale
        if self.regularisation != 1:
            slope_scale = self.regularisation * slope_scale
        held, slope_scale = np.flatnonzero(held), self._regularised_against(slope_scale)
        terms = slopes, self.screen.screened(slopes, extra, held, slope_scale), held, slope_scale
        solve = self.screen.factor(*terms)
        return solve if self.is_separable_affine else self.off_diagonal.safeguarded(solve, *terms)

    def _slopes(self, reduced: Array) -> Slopes:
        x = self._full_x(reduced)
        jacobian, outward = finite_jacobian(self.problem, x, self.scales), self.weight * self.rate
        values = jacobian.values * outward[jacobian.rows] * self.rate[jacobian.columns]
        stand_in = self.problem.diagonal_stand_in(x, jacobian)
        return self.off_diagonal.slopes(
            self._gathered(outward * self.rate * jacobian.diagonal),
            values[self.moving_entries],
            None if stand_in is None else self._gathered(outward * self.rate * stand_in),
        )

    def expand(self, point: Point) -> Point:
        x, y = self._full_x(point.x), np.zeros(len(self.problem.b))
        self.merges.undo_x(x)
        self.potentials.undo_x(x, self.problem.row_errors)
        y[self.rows] = point.y
        self.merges.undo_y(y)
        if len(self.bounds.rows):
            gap = self.weight * self.problem.gap(Point(x, self.potentials.undo_y(y) / self.row_weight))
            self.bounds.undo_y(x, y, gap)
            self.merges.undo_y(y)
        return Point(x, self.potentials.undo_y(y) / self.row_weight)

    def restrict(self, point: Point) -> Point:
        x = point.x.copy()
        x[self.pools.leaders] = self.pools.sums(x[self.pools.members])
        return Point(x[self.columns], self.potentials.redo_y(point.y * self.row_weight)[self.rows])
