"""Newton systems of a compiled game: (F'(x) + extra) dx + A' dy = rx and A dx = ry, with some dx held at 0.

Games of firms, markets and edges alone reduce to a bipartite system. Others get a sparse factorisation.
Small shifts of the diagonal keep both solvable where quantities or multipliers are not unique.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nccmodel.algebra.bipartite import Side, factor_sides
from nccmodel.algebra.sparse_lu import Pattern
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.problem.problem import Jacobian, Problem
from nccmodel.problem.scales import Scales

Solve = Callable[[Array, Array, float], tuple[Array, Array]]
_STEEPEST = 1e30


class NewtonSystem:
    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales = problem, scales
        self.stiffness = scales.price / scales.quantity
        self._constant = problem.jacobian(scales.quantity) if problem.is_affine else None

    def factor(self, x: Array, extra: Array | float, held: Array) -> Solve:
        """A function from (rx, ry, relative accuracy) to (dx, dy)."""
        if self._constant is None:
            # Curvature may be infinite exactly at zero, as that of x^1.5 is.
            jacobian = self.problem.jacobian(np.where(x == 0, 1e-24 * self.scales.quantity, x))
            diagonal = np.fmin(jacobian.diagonal + extra, _STEEPEST * self.stiffness)
        else:
            jacobian, diagonal = self._constant, self._constant.diagonal + extra
        return self._factor(Jacobian(diagonal, jacobian.by_demand, jacobian.joint), held)

    def _factor(self, jacobian: Jacobian, held: Array) -> Solve:
        raise NotImplementedError


def newton_system(problem: Problem, scales: Scales) -> NewtonSystem:
    return (_Sparse if problem.game.extensions else _Structured)(problem, scales)


class _Structured(NewtonSystem):
    """Eliminates every dx, which leaves one multiplier per market and per firm."""

    def _factor(self, jacobian: Jacobian, held: Array) -> Solve:
        problem, graph = self.problem, self.problem.graph
        sales, demand, total = problem["sales"], problem["demand"], problem["total"]
        give = 1 / (jacobian.diagonal + 1e-10 * self.stiffness)
        give[held] = 0
        with_value = with_price = graph.matrix(give[sales])
        if (cross := jacobian.by_demand) is not None:
            cross = np.where(np.isfinite(cross), cross, 0) * give[demand][graph.market]
            with_price = graph.matrix(give[sales] * (1 + cross))
        solve_sides = factor_sides(
            graph,
            Side(
                give[demand] + graph.by_market(with_price), with_value.T, -1.0, self.scales.quantity[demand]
            ),
            Side(give[total] + graph.by_firm(with_value), with_price, -1.0, self.scales.quantity[total]),
        )

        def solve(rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
            dx = give * rx
            if cross is not None:
                dx[sales] -= give[sales] * cross * rx[demand][graph.market]
            moved = graph.matrix(dx[sales])
            f = dx[demand] - graph.by_market(moved) - ry[problem["market_balance"]]
            g = graph.by_firm(moved) - dx[total] - ry[problem["firm_balance"]]
            price, value = solve_sides(f, g, accuracy)
            margin = price.take(graph.market)
            if cross is not None:
                margin *= 1 + cross
            margin -= value.take(graph.firm)
            margin *= give[sales]
            dx[sales] += margin
            dx[demand] -= give[demand] * price
            dx[total] += give[total] * value
            return dx, np.concatenate([price, value])

        return solve


class _Sparse(NewtonSystem):
    """Factors the whole scaled system."""

    _SHIFT = 1e-9

    def __init__(self, problem: Problem, scales: Scales) -> None:
        super().__init__(problem, scales)
        self.a = a = problem.matrix.tocoo()
        n, markups = len(problem.lower), problem.markups
        every = np.arange(n + len(problem.b))
        rows, columns = [every, a.row + n, a.col], [every, a.col, a.row + n]
        leaves = (every < n) & (np.bincount(a.col, minlength=len(every)) <= 6)
        leaves[problem["angle"]] = False
        if not problem.game.linear_prices:
            rows.append(every[markups.span])
            columns.append(problem["demand"].start + markups.market)
            leaves[problem["demand"]] = False
        for joint in problem.game.joint:
            rows.append(np.repeat(joint.edges, len(joint.edges)))
            columns.append(np.tile(joint.edges, len(joint.edges)))
            leaves[joint.edges] = False
        self.pattern = Pattern(len(every), np.concatenate(rows), np.concatenate(columns), leaves)

    def _factor(self, jacobian: Jacobian, held: Array) -> Solve:
        a, n, m, pattern = self.a, len(held), len(self.problem.b), self.pattern
        # Stiff variables are scaled down, so that each row is judged by those that can still move.
        column = np.where(held, 0.0, 1 / np.sqrt(np.maximum(self.stiffness, jacobian.diagonal)))
        largest = greatest_by(a.row, np.abs(a.data) * column[a.col], m, 0.0)
        scale = np.concatenate([column, np.divide(1, largest, where=largest > 0, out=np.zeros(m))])
        values = [jacobian.diagonal, np.zeros(m), a.data, a.data]
        values += [] if jacobian.by_demand is None else [jacobian.by_demand]
        entries = np.concatenate(values + [hessian.ravel() for hessian in jacobian.joint])
        entries[~np.isfinite(entries)] = 0
        entries *= scale[pattern.rows] * scale[pattern.columns]
        entries[: n + m] += np.where(scale == 0, 1.0, np.repeat([self._SHIFT, -self._SHIFT], [n, m]))
        solve_scaled = pattern.factor(entries)

        def solve(rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
            step = solve_scaled(np.concatenate([rx, ry]) * scale, accuracy) * scale
            return step[:n], step[n:]

        return solve
