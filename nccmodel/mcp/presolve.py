"""A game with fewer variables and rows, in symmetric form, whose solutions are those of the whole game."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.linalg.blocks import BlockCholesky
from nccmodel.linalg.saddle import SaddleSystem, Slopes, Solve
from nccmodel.maths.blockwise import by_block
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.mcp import structure
from nccmodel.mcp.forms import Form, scarcity_slopes
from nccmodel.mcp.reductions import Draft, MergeRows, Pool, RowsAsBounds, WithoutPotentials
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales

# A light period takes on the prices of the heavy ones that it trades with. Its scale is this share of them:
# enough to keep rounding out of the factors, and little enough for its own costs to move its variables.
_BORROWED_PRICE = 1e-3
_UNEVEN_WEIGHTS = 100  # below this ratio, each period's own prices are scale enough


class Presolved(Form):
    """Each F is multiplied by its period's weight, and each y by its row's.

    Variables are sorted by the bounds that they have, so that those with each kind of bound are one run.
    """

    def __init__(self, problem: Problem, scales: Scales, steadiness: float = 1.0) -> None:
        """More `steadiness` keeps rounding out of Newton's steps, and slows variables that have no slope."""
        self.problem, self.scales, self.steadiness = problem, scales, steadiness
        self.weight, self.row_weight = problem.weight, problem.row_weight
        self._take(self._reduced())
        self.position = np.full(len(problem.lower), -1)
        self.position[self.columns] = np.arange(len(self.columns))
        pairs = self.position[structure.joint_pairs(problem)]
        self.open_pairs = (pairs >= 0).all(axis=0)
        pairs = np.sort(pairs[:, self.open_pairs], axis=0)
        self.saddle = SaddleSystem(self.matrix, pairs, structure.row_labels(problem, self.rows))
        self.has_dense_factors = isinstance(self.saddle.factors, BlockCholesky)
        self.is_linear = problem.is_affine and not problem.game.joint
        if not self.is_linear:
            self._trace_sources()

    def _reduced(self) -> Draft:
        draft = self._draft()
        draft.alive &= draft.lower < draft.upper
        self.potentials = WithoutPotentials(draft, structure.potentials(self.problem))
        self.merges = MergeRows(draft)
        self.pools = Pool(draft, self._poolable())
        self.bounds = RowsAsBounds(draft)
        draft.alive &= draft.lower < draft.upper
        return draft

    def _draft(self) -> Draft:
        problem, quantity = self.problem, self.scales.quantity
        matrix = structure.compact(problem.matrix)
        linear, zero = structure.is_linear(problem), np.zeros(len(quantity))
        if not matrix.data.all():
            matrix = matrix.copy()
            matrix.eliminate_zeros()
        # A bound that follows from others is needed only to keep a curve within its domain.
        lower = np.where(
            problem.implied_lower & linear & (problem.lower < problem.upper), -np.inf, problem.lower
        )
        intercept = problem.F(zero) if problem.game.linear_prices else problem.marginal_costs(zero)
        return Draft(
            matrix=matrix,
            b=problem.b,
            lower=lower,
            upper=problem.upper,
            intercept=self.weight * intercept,
            slope=self.weight * problem.jacobian(quantity).diagonal,
            quantity=quantity.copy(),
            linear=linear,
            protected=problem.scarce,
            alive=np.ones(len(zero), bool),
            row_alive=np.ones(len(problem.b), bool),
        )

    def _poolable(self) -> Array:
        markups, able = self.problem.markups, np.zeros(len(self.problem.lower), bool)
        able[markups.span] = (markups.contract == 0) | (markups.conduct == 0)
        return able & structure.has_simple_cost(self.problem)

    def _take(self, draft: Draft) -> None:
        floor, ceiling, alive = np.isfinite(draft.lower), np.isfinite(draft.upper), draft.alive
        runs = (floor & ~ceiling, floor & ceiling, ~floor & ceiling, ~floor & ~ceiling)
        self.columns = columns = np.concatenate([np.flatnonzero(alive & run) for run in runs])
        matrix = draft.matrix[:, columns]
        used = np.zeros(len(draft.b), bool)
        used[matrix.indices] = True
        rows = np.flatnonzero(used & draft.row_alive)
        self.rows = rows[np.argsort(self.problem.row_period[rows], kind="stable")]  # as the factors will go
        self.matrix = structure.compact(matrix[self.rows])
        self.transpose, self.b = self.matrix.T, draft.open_b()[self.rows]
        self.fixed = np.where(draft.lower == draft.upper, draft.lower, 0.0)
        self.lower, self.upper = draft.lower[columns], draft.upper[columns]
        self.intercept, self.slope = draft.intercept[columns], draft.slope[columns]
        self.quantity = np.minimum(draft.quantity[columns], self.upper - self.lower)
        weight = self.weight[columns]
        self.price = weight * self.scales.price[columns]
        self.highest_price = None
        if len(columns) and weight.max() > _UNEVEN_WEIGHTS * weight.min():
            self.highest_price = self.price * (weight.max() / weight)
            self.magnitudes = abs(self.transpose)
        self.scarce = self.problem.scarce[columns]
        self.implied_lower = np.zeros(len(columns), bool)

    def _trace_sources(self) -> None:
        """Each of the game's variables moves by `rate` times one of ours, its `source`, or not at all."""
        pools, bounds = self.pools, self.bounds
        self.source, self.rate = self.position.copy(), np.ones(len(self.position))
        self.source[bounds.gone], self.rate[bounds.gone] = self.source[bounds.kept], bounds.ratio
        self.pool_rate = self.rate[pools.leaders][pools.pool]
        self.source[pools.members] = self.source[pools.leaders][pools.pool]
        self.rate[pools.members] = self.pool_rate * pools.shares
        self.source[self.source < 0] = len(self.columns)
        self.own_slopes = self.problem.own_costs(self.scales.quantity, 2)[pools.members]

    def _quantities(self, reduced: Array) -> Array:
        """The game's x, but for the variables of merged rows. Updates `rate` for curved prices."""
        problem, pools, x = self.problem, self.pools, self.fixed.copy()
        x[self.columns] = reduced
        self.bounds.undo_x(x)
        shares = pools.shares
        if len(shares) and not problem.game.linear_prices:
            steepness = problem.steepness(x)[pools.members - problem.markups.span.start]
            shares = pools.shares_for(self.own_slopes + steepness)
            self.rate[pools.members] = self.pool_rate * shares
        pools.undo_x(x, shares)
        return x

    def _gathered(self, values: Array) -> Array:
        return sum_by(self.source, values, len(self.columns) + 1)[:-1]

    def gap(self, point: Point) -> Array:
        charges = self.transpose @ point.y
        if self.is_linear:
            for gap, intercept, slope, x in by_block(charges, self.intercept, self.slope, point.x):
                gap += intercept
                gap += slope * x
            return charges
        own = self.weight * self.problem.F(self._quantities(point.x)) + self.merges.charges
        return charges + self._gathered(self.rate * own)

    def prices_at(self, y: Array) -> Array:
        if self.highest_price is None:
            return self.price
        return (_BORROWED_PRICE * (self.magnitudes @ np.abs(y))).clip(self.price, self.highest_price)

    def row_errors(self, x: Array) -> Array:
        return self.b - self.matrix @ x

    def row_sizes(self) -> Array:
        terms = np.abs(self.matrix.data) * np.repeat(self.quantity, np.diff(self.matrix.indptr))
        return greatest_by(self.matrix.indices, terms, len(self.b), 0.0)

    def scarcity_slopes(self, x: Array) -> Array:
        return (self.weight * scarcity_slopes(self.problem, self._quantities(x)))[self.columns]

    def factor(self, x: Array, extra: Array | float, held: Array, stiffness: Array | None = None) -> Solve:
        slopes = Slopes(self.slope) if self.is_linear else self._slopes(x)
        stiffness = self.stiffness if stiffness is None else stiffness
        if self.steadiness != 1:
            stiffness = self.steadiness * stiffness
        return self.saddle.factor(slopes, extra, np.flatnonzero(held), stiffness)

    def _slopes(self, reduced: Array) -> Slopes:
        scales, size = self.scales, len(reduced)
        x = self._quantities(reduced)
        whole = structure.slopes_at(self.problem, x, scales.quantity, scales.price / scales.quantity)
        outward = self.weight * self.rate
        cross, stand_in = whole.cross, whole.stand_in
        if cross is not None:
            row, column = self.source[cross.row], self.source[cross.col]
            values = cross.data * outward[cross.row] * self.rate[cross.col]
            moving = (row < size) & (column < size)
            cross = sparse.coo_array((values[moving], (row[moving], column[moving])), (size, size))
        if stand_in is not None:
            stand_in = self._gathered(outward * self.rate * stand_in)
        paired = (whole.paired * self.weight[structure.joint_pairs(self.problem)[0]])[self.open_pairs]
        return Slopes(self._gathered(outward * self.rate * whole.diagonal), cross, stand_in, paired)

    def expand(self, point: Point) -> Point:
        x, y = self._quantities(point.x), np.zeros(len(self.problem.b))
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
