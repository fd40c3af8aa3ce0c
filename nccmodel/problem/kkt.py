"""Newton systems of a compiled game: (F'(x) + extra) dx + A' dy = rx and A dx = ry, with some dx held at 0.

Games of firms, markets and edges alone reduce to a bipartite system. Others get a sparse factorisation.
Small shifts of the diagonal keep both solvable where quantities or multipliers are not unique.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nccmodel.game.functions import Array
from nccmodel.game.game import greatest_by
from nccmodel.problem import bipartite
from nccmodel.problem.problem import Jacobian, Problem
from nccmodel.problem.scales import Scales

Solve = Callable[[Array, Array], tuple[Array, Array]]
_STEEPEST = 1e30


class NewtonSystem:
    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales = problem, scales
        self.stiffness = scales.price / scales.quantity

    def factor(self, x: Array, extra: Array | float, held: Array, accuracy: float = 1e-10) -> Solve:
        # Curvature may be infinite exactly at zero, as that of x^1.5 is.
        jacobian = self.problem.jacobian(np.where(x == 0, 1e-24 * self.scales.quantity, x))
        diagonal = np.fmin(jacobian.diagonal + extra, _STEEPEST * self.stiffness)
        return self._factor(Jacobian(diagonal, jacobian.by_demand, jacobian.joint), held, accuracy)

    def _factor(self, jacobian: Jacobian, held: Array, accuracy: float) -> Solve:
        raise NotImplementedError


def newton_system(problem: Problem, scales: Scales) -> NewtonSystem:
    return (_Sparse if problem.game.extensions else _Structured)(problem, scales)


class _Structured(NewtonSystem):
    """Eliminates every dx, which leaves one multiplier per market and per firm."""

    def _factor(self, jacobian: Jacobian, held: Array, accuracy: float) -> Solve:
        problem, game = self.problem, self.problem.game
        sales, demand, total = problem["sales"], problem["demand"], problem["total"]
        market, firm = game.edge_market, game.edge_firm
        give = 1 / (jacobian.diagonal + 1e-10 * self.stiffness)
        give[held] = 0
        by_firm = by_market = give[sales]
        if (cross := jacobian.by_demand) is not None:
            cross = np.nan_to_num(cross) * give[demand][market]
            by_market = by_firm * (1 + cross)
        solve_sides = bipartite.factor(
            bipartite.Side(
                market, give[demand] + game.by_market(by_market), -by_firm, self.scales.quantity[demand]
            ),
            bipartite.Side(
                firm, give[total] + game.by_firm(by_firm), -by_market, self.scales.quantity[total]
            ),
        )

        def solve(rx: Array, ry: Array) -> tuple[Array, Array]:
            dx = give * rx
            if cross is not None:
                dx[sales] -= by_firm * cross * rx[demand][market]
            f = dx[demand] - game.by_market(dx[sales]) - ry[problem["market_balance"]]
            g = game.by_firm(dx[sales]) - dx[total] - ry[problem["firm_balance"]]
            price, value = solve_sides(f, g, accuracy)
            dx[sales] += by_market * price[market] - by_firm * value[firm]
            dx[demand] -= give[demand] * price
            dx[total] += give[total] * value
            return dx, np.concatenate([price, value])

        return solve


class _Sparse(NewtonSystem):
    """Factors the whole scaled system. Its pattern and its ordering are found once."""

    _SHIFT = 1e-9

    def __init__(self, problem: Problem, scales: Scales) -> None:
        super().__init__(problem, scales)
        a, markups = problem.matrix.tocoo(), problem.markups
        n, m = len(problem.lower), len(problem.b)
        self.a, self.size = a, n + m
        every = np.arange(n + m)
        rows, columns = [every, a.row + n, a.col], [every, a.col, a.row + n]
        if not problem.game.linear_prices:
            rows.append(every[markups.span])
            columns.append(problem["demand"].start + markups.market)
        for joint in problem.game.joint:
            rows.append(np.repeat(joint.edges, len(joint.edges)))
            columns.append(np.tile(joint.edges, len(joint.edges)))
        self.rows, self.columns = np.concatenate(rows), np.concatenate(columns)
        self.place: Array | None = None

    def _arrange(self) -> None:
        """Order for little fill, and find where each entry goes in the permuted matrix."""
        pattern = np.where(self.rows == self.columns, float(self.size), 1.0)
        matrix = sparse.csc_array((pattern, (self.rows, self.columns)), (self.size,) * 2)
        self.place = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c.astype(
            np.int64
        )
        cells, self.slot = np.unique(
            self.place[self.columns] * self.size + self.place[self.rows], return_inverse=True
        )
        self.indices = (cells % self.size).astype(np.int32)
        self.starts = np.searchsorted(cells // self.size, np.arange(self.size + 1)).astype(np.int32)

    def _factor(self, jacobian: Jacobian, held: Array, accuracy: float) -> Solve:
        if self.place is None:
            self._arrange()
        a, n, place = self.a, len(held), self.place
        # Stiff variables are scaled down, so that each row is judged by those that can still move.
        column = np.where(held, 0.0, 1 / np.sqrt(np.maximum(self.stiffness, jacobian.diagonal)))
        largest = greatest_by(a.row, np.abs(a.data) * column[a.col], self.size - n, 0.0)
        scale = np.concatenate([column, np.divide(1, largest, where=largest > 0, out=np.zeros_like(largest))])
        values = [jacobian.diagonal, np.zeros(self.size - n), a.data, a.data]
        values += [] if jacobian.by_demand is None else [jacobian.by_demand]
        entries = np.concatenate(values + [hessian.ravel() for hessian in jacobian.joint])
        entries = np.nan_to_num(entries) * scale[self.rows] * scale[self.columns]
        sign = np.where(np.arange(self.size) < n, 1.0, -1.0)
        entries[: self.size] += np.where(scale == 0, 1.0, sign * self._SHIFT)
        matrix = sparse.csc_array(
            (np.bincount(self.slot, entries), self.indices, self.starts), (self.size,) * 2
        )
        factors = [_lu(matrix, pivot=False)]

        def refined(rhs: Array) -> tuple[Array, float]:
            step = np.zeros(self.size)
            left, target = rhs, accuracy * np.abs(rhs).max()
            for _ in range(3):
                step += factors[-1](left)
                left = rhs - matrix @ step
                if (error := np.abs(left).max()) <= target:
                    break
            return step, error

        def solve(rx: Array, ry: Array) -> tuple[Array, Array]:
            rhs = np.empty(self.size)
            rhs[place] = np.concatenate([rx, ry]) * scale
            step, error = refined(rhs)
            if len(factors) == 1 and not error <= max(accuracy, 1e-7) * np.abs(rhs).max():
                factors.append(_lu(matrix, pivot=True))
                step, _ = refined(rhs)
            step = step[place] * scale
            return step[:n], step[n:]

        return solve


def _lu(matrix: sparse.csc_array, pivot: bool) -> Callable[[Array], Array]:
    """Diagonal pivots keep the fill low, and nearly always do for a matrix of this sign pattern."""
    try:
        if pivot:
            return splu(matrix, "COLAMD").solve
        return splu(matrix, "NATURAL", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True}).solve
    except RuntimeError:  # singular: the caller sees that the step is not finite
        return lambda rhs: np.full(len(rhs), np.nan)
