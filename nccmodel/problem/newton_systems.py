"""The KKT system that suits a game, with the game's own residual as its judge."""

from __future__ import annotations

from functools import partial

import numpy as np

from nccmodel.linalg.bipartite import Side, Solve, factor_sides
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.mcp.definition import Jacobian
from nccmodel.mcp.kkt import FullSystem, KKTSystem, SparseSystem, finite_jacobian
from nccmodel.mcp.presolve import Presolved
from nccmodel.mcp.scaling import Scales
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import assess

_REGULARISATION = 1e-10  # of the natural slope: price takers with flat costs have none of their own


def newton_system(problem: Problem, scales: Scales) -> FullSystem:
    """In the game's own variables."""
    return _bipartite(problem, scales) or SparseSystem(problem, scales, partial(assess, problem))


def smallest_system(problem: Problem, scales: Scales, regularisation: float = 1.0) -> KKTSystem:
    """After presolve, unless the game has a quicker system of its own."""
    return _bipartite(problem, scales) or Presolved(problem, scales, partial(assess, problem), regularisation)


def _bipartite(problem: Problem, scales: Scales) -> BipartiteSystem | None:
    if problem.game.extensions:
        return None
    jacobian = finite_jacobian(problem, scales.quantity, scales)
    return BipartiteSystem(problem, scales, jacobian) if problem.is_by_own_demand(jacobian).all() else None


class BipartiteSystem(FullSystem):
    """For firms, markets and edges alone, where a sale's F depends only on it and on its market's demand.

    Eliminating every dx leaves one dual for each market and each firm.
    """

    problem: Problem

    def __init__(self, problem: Problem, scales: Scales, jacobian: Jacobian) -> None:
        super().__init__(problem, scales, partial(assess, problem))
        self._constant = jacobian if problem.is_affine else None

    def factor(self, x: Array, extra: Array | float, held: Array, slope_scale: Array | None = None) -> Solve:
        """The regularisation here is too small to need the caller's `slope_scale`."""
        problem, graph, size = self.problem, self.problem.graph, self.primal_scale
        jacobian = self._constant or finite_jacobian(problem, x, self.scales)
        sales, demand, total = problem["sales"], problem["demand"], problem["total"]
        inverse = 1 / (jacobian.diagonal + extra + _REGULARISATION * self.slope_scale)
        inverse[held] = 0
        with_value = with_price = graph.matrix(inverse[sales])
        cross = None
        if len(jacobian.values):
            cross = sum_by(jacobian.rows, jacobian.values, sales.stop) * inverse[demand][graph.market]
            with_price = graph.matrix(inverse[sales] * (1 + cross))
        solve_sides = factor_sides(
            graph,
            Side(inverse[demand] + graph.by_market(with_price), with_value.T, -1.0, size[demand]),
            Side(inverse[total] + graph.by_firm(with_value), with_price, -1.0, size[total]),
        )

        def solve(rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
            dx = inverse * rx
            if cross is not None:
                dx[sales] -= inverse[sales] * cross * rx[demand][graph.market]
            moved = graph.matrix(dx[sales])
            f = dx[demand] - graph.by_market(moved) - ry[problem["market_balance"]]
            g = graph.by_firm(moved) - dx[total] - ry[problem["firm_balance"]]
            price, value = solve_sides(f, g, accuracy)
            margin = price.take(graph.market)
            if cross is not None:
                margin *= 1 + cross
            margin -= value.take(graph.firm)
            margin *= inverse[sales]
            dx[sales] += margin
            dx[demand] -= inverse[demand] * price
            dx[total] += inverse[total] * value
            return dx, np.concatenate([price, value])

        return solve
