"""What the linear algebra reads from a compiled game, without knowing its parts."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.linalg.choose_factors import RowLabels
from nccmodel.linalg.saddle import Slopes
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Jacobian, Problem

_STEEPEST = 1e30  # times the natural slope
_NEAR_ZERO = 1e-24  # times the natural size: curvature may be infinite exactly at 0, as that of x^1.5 is
_LEAST_DEMAND_SLOPE = 0.1  # the share of a demand's slope that the stand-in for markups' slopes must leave


def row_labels(problem: Problem, rows: Array | slice = slice(None)) -> RowLabels:
    return RowLabels(problem.row_period[rows], problem.row_owner[rows])


def compact(matrix: sparse.sparray) -> sparse.csc_array:
    """By columns, with the short indices that make products quicker."""
    matrix = sparse.csc_array(matrix)
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices, matrix.indptr = (
            a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr)
        )
    return matrix


def is_linear(problem: Problem) -> Array:
    """The variables whose F is a straight line in themselves alone."""
    linear = np.ones(len(problem.lower), bool)
    linear[problem["demand"]] = problem.game.linear_prices
    if not problem.game.linear_prices:
        linear[problem.markups.span] = problem.markups.conduct == 0
    return linear & has_simple_cost(problem)


def has_simple_cost(problem: Problem) -> Array:
    """The variables whose cost is their own, and at most quadratic."""
    simple = np.ones(len(problem.lower), bool)
    for span, costs in problem.cost_blocks:
        simple[span] = not costs.is_curved
    for joint in problem.game.joint:
        simple[joint.edges] = False
    return simple


def potentials(problem: Problem) -> Array:
    """The variables, such as angles, that cycles.py can remove. One that a user holds is not among them."""
    declared = np.concatenate([np.full(block.size, block.is_potential) for block in problem.columns.values()])
    return declared & np.isinf(problem.lower) & np.isinf(problem.upper)


def joint_pairs(problem: Problem) -> Array:
    """The pairs of variables that a joint cost couples, the lower position first."""
    if "joint pairs" not in problem.memo:
        pairs = [np.empty((2, 0), int)]
        for joint in problem.game.joint:
            edges = joint.edges
            first, second = np.triu_indices(len(edges), 1)
            pairs.append(np.sort([edges[first].ravel(), edges[second].ravel()], axis=0))
        problem.memo["joint pairs"] = np.hstack(pairs)
    return problem.memo["joint pairs"]


def finite_jacobian(problem: Problem, x: Array, quantity: Array, stiffness: Array) -> Jacobian:
    jacobian = problem.jacobian(np.where(x == 0, _NEAR_ZERO * quantity, x))
    np.fmin(jacobian.diagonal, _STEEPEST * stiffness, out=jacobian.diagonal)
    return jacobian


def slopes_at(problem: Problem, x: Array, quantity: Array, stiffness: Array) -> Slopes:
    """F'(x), kept finite. `paired` follows `joint_pairs`."""
    jacobian, size = finite_jacobian(problem, x, quantity, stiffness), len(x)
    diagonal, paired = jacobian.diagonal, [np.empty(0)]
    for joint, hessian in zip(problem.game.joint, jacobian.joint):
        hessian, every = np.nan_to_num(hessian, posinf=0, neginf=0), np.arange(len(hessian))
        diagonal[joint.edges] += hessian[every, every]
        paired.append(hessian[np.triu_indices(len(hessian), 1)].ravel())
    pairs, values = joint_pairs(problem), np.concatenate(paired)
    rows, columns, entries, stand_in = [*pairs], [*pairs[::-1]], [values, values], None
    if jacobian.by_demand is not None:
        markups, by_demand = problem.markups, np.where(np.isfinite(jacobian.by_demand), jacobian.by_demand, 0)
        rows.append(np.arange(markups.span.start, markups.span.stop))
        columns.append(problem["demand"].start + markups.market)
        entries.append(by_demand)
        stand_in = _stand_in(problem, x, diagonal, by_demand)
    cross = None
    if any(map(len, entries)):
        cross = sparse.coo_array(
            (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), (size, size)
        )
    return Slopes(diagonal, cross, stand_in, values)


def _stand_in(problem: Problem, x: Array, diagonal: Array, by_demand: Array) -> Array | None:
    """Where demand is the sum of sales, their markups' mean slope by it acts like a slope of its own."""
    if problem.game.settings.arbitrage:
        return None
    demand, markups = problem["demand"], problem.markups
    sold, count = np.abs(x[markups.span]), demand.stop - demand.start
    total = sum_by(markups.market, sold, count)
    mean = np.divide(
        sum_by(markups.market, sold * by_demand, count), total, out=np.zeros(count), where=total > 0
    )
    stand_in = np.zeros(len(x))
    stand_in[demand] = np.maximum(mean, (_LEAST_DEMAND_SLOPE - 1) * np.abs(diagonal[demand]))
    return stand_in


def totals(problem: Problem) -> tuple[Array, Array]:
    """The variables whose bound at 0 follows from their parts', and the row in which each has -1."""
    columns = np.append(problem.columns["total"].positions, problem.totals[0])
    rows = np.append(problem.rows["firm_balance"].positions, problem.totals[1])
    implied = problem.implied_lower[columns]
    return columns[implied], rows[implied]
