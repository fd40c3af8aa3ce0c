"""Newton systems of a compiled game: (F'(x) + extra) dx + A' dy = rx and A dx = ry, with some dx held at 0.

Games of firms, markets and edges alone reduce to a bipartite system. Others get a sparse factorisation.
Small shifts of the diagonal keep both solvable where quantities or multipliers are not unique.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from nccmodel.linalg.bipartite import Side, factor_sides
from nccmodel.linalg.cycles import Cycles
from nccmodel.linalg.saddle import SaddleSystem, Slopes, Solve
from nccmodel.maths.functions import Array
from nccmodel.mcp import structure
from nccmodel.mcp.forms import Form, scarcity_slopes
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales

_EDGE_SHIFT = 1e-10  # of the natural slope: price takers with flat costs have none of their own


class NewtonSystem(Form):
    """The whole game, in its own variables and units."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales = problem, scales
        self.lower, self.upper, self.implied_lower = problem.lower, problem.upper, problem.implied_lower
        self.quantity, self.price, self.scarce = scales.quantity, scales.price, problem.scarce

    def gap(self, point: Point) -> Array:
        return self.problem.gap(point)

    def row_errors(self, x: Array) -> Array:
        return self.problem.row_errors(x)

    def row_sizes(self) -> Array:
        return self.scales.of_rows(self.problem)[0]

    def scarcity_slopes(self, x: Array) -> Array:
        return scarcity_slopes(self.problem, x)

    def totals(self) -> tuple[Array, Array]:
        return structure.totals(self.problem)


def newton_system(problem: Problem, scales: Scales) -> NewtonSystem:
    return (_Sparse if problem.game.extensions else _Structured)(problem, scales)


class _Structured(NewtonSystem):
    """Eliminates every dx, which leaves one multiplier per market and per firm."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        super().__init__(problem, scales)
        self._constant = problem.jacobian(scales.quantity) if problem.is_affine else None

    def factor(self, x: Array, extra: Array | float, held: Array, stiffness: Array | None = None) -> Solve:
        """The shifts here are too small to need the caller's `stiffness`."""
        jacobian = self._constant or structure.finite_jacobian(self.problem, x, self.quantity, self.stiffness)
        problem, graph = self.problem, self.problem.graph
        sales, demand, total = problem["sales"], problem["demand"], problem["total"]
        give = 1 / (jacobian.diagonal + extra + _EDGE_SHIFT * self.stiffness)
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
    """Weighs each equation by its period, which makes the system symmetric but for curved prices."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        super().__init__(problem, scales)
        self.weight, self.row_weight = problem.weight, problem.row_weight
        self.matrix, self.pairs = structure.compact(problem.matrix), structure.joint_pairs(problem)
        potentials = structure.potentials(problem)
        self.cycles = Cycles(self.matrix, potentials) if potentials.any() else None
        matrix = self.cycles.combined(self.matrix) if self.cycles else self.matrix
        self.saddle = SaddleSystem(matrix, self.pairs, structure.row_labels(problem))

    def factor(self, x: Array, extra: Array | float, held: Array, stiffness: Array | None = None) -> Solve:
        weight, cycles = self.weight, self.cycles
        diagonal, cross, stand_in, paired = structure.slopes_at(
            self.problem, x, self.quantity, self.stiffness
        )
        slopes = Slopes(
            weight * diagonal,
            None if cross is None else sparse.diags_array(weight) @ cross,
            None if stand_in is None else weight * stand_in,
            weight[self.pairs[0]] * paired,
        )
        solve_weighted = self.saddle.factor(
            slopes,
            weight * extra,
            np.flatnonzero(held),
            weight * (self.stiffness if stiffness is None else stiffness),
        )
        if cycles:
            solve_weighted = partial(cycles.solve, solve_weighted, self.matrix)

        def solve(rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
            dx, dy = solve_weighted(np.where(held, 0, weight * rx), ry, accuracy)
            return dx, dy / self.row_weight

        return solve
