"""Among equilibria that tie, the one to report, so that it does not depend on the method.

The parts remove needless flows, such as gas that circles for free. Under arbitrage a price taker does not
care where it books its sales, so they are spread as 1 / slope, as those of a firm with a little conduct are.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from nccmodel.linalg.determined import probed
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.problem.idle_markets import idle_markets
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import QUANTITY_FLOOR, ROUNDING, Assessment, assess

_COST_OF_MOVING = 1e-6  # against 1 for waste, so that nothing moves which need not
_FLAT = 1e-14  # of a firm's steepest slope: what a flat price counts as, so that such markets take it all


def with_ties_broken(problem: Problem, assessment: Assessment, tol: float) -> Assessment:
    if problem.only_totals or not np.isfinite(assessment.residual):
        return assessment
    point = Point(assessment.point.x.copy(), assessment.point.y)
    with np.errstate(all="ignore"):
        for part in problem.game.parts:
            part.tidy(problem, point, tol * assessment.price_scale)
        waste = np.concatenate([part.wasteful(problem, point.x) for part in problem.game.parts])
        if waste.size and assessment.residual <= tol:  # its programme is dear, and mends no other point
            _lower_waste(problem, assessment, tol, point.x, waste)
        if problem.game.settings.arbitrage:
            _fill_slacks(problem, point.x)
            point.x[problem["sales"]] = _spread_bookings(problem, assessment, tol, point.x)
        if problem.game.merged and problem.game.unfloored.size:
            _net_members_bookings(problem, point.x)
    if np.array_equal(point.x, assessment.point.x):
        return assessment
    _fill_slacks(problem, point.x)
    tidy = assess(problem, point)
    return tidy if tidy.residual <= tol else assessment


def _fill_slacks(problem: Problem, x: Array) -> None:
    slacks, rows = problem.slacks
    x[slacks] += problem.row_errors(x)[rows]


def _lower_waste(problem: Problem, assessment: Assessment, tol: float, x: Array, waste: Array) -> None:
    """Lower these variables by an LP over the moves that keep every row, and change neither F nor a price."""
    from scipy.optimize import linprog

    jacobian = problem.jacobian(x)
    free = (np.abs(assessment.gap) <= tol * assessment.price_scale) & (problem.lower < problem.upper)
    free &= problem.affine_in_itself & (jacobian.diagonal == 0)
    free[jacobian.columns[jacobian.values != 0]] = False
    if not free[waste].any():
        return
    columns = np.flatnonzero(free)
    size = assessment.quantity_scale[columns].clip(QUANTITY_FLOOR * x[waste].max())
    rows = problem.matrix[:, columns] @ sparse.diags_array(size)
    largest = abs(rows).max(axis=1).toarray().ravel()
    rows = sparse.diags_array(1 / largest[largest > 0]) @ rows[largest > 0]
    # The rows settle most variables, and on a grid the simplex method would take minutes to find that out.
    unit = sparse.diags_array(1 / abs(rows).max(axis=0).toarray().ravel().clip(ROUNDING))
    movable = np.flatnonzero(probed(sparse.csr_array(rows @ unit)))
    columns, size, rows = columns[movable], size[movable], rows[:, movable]
    if not np.isin(columns, waste).any():
        return
    cost = np.isin(columns, waste) * size / size[np.isin(columns, waste)].max()
    room = np.concatenate([(problem.upper - x)[columns] / size, (x - problem.lower)[columns] / size]).clip(0)
    found = linprog(  # a rise and a fall for each variable
        np.concatenate([cost, -cost]) + _COST_OF_MOVING,
        A_eq=sparse.hstack([rows, -rows]),
        b_eq=np.zeros(rows.shape[0]),
        bounds=np.column_stack([np.zeros(len(room)), room]),
        options={"primal_feasibility_tolerance": 1e-10},  # the least that HiGHS takes
    )
    if found.status == 0:
        x[columns] += size * np.subtract(*np.split(found.x, 2))


def _spread_bookings(problem: Problem, assessment: Assessment, tol: float, x: Array) -> Array:
    """The sales with each firm's total kept. The trader's deals follow from them, so no flow changes."""
    game, span = problem.game, problem["sales"]
    markups, slope = problem.markups, -problem.price(x, 1)
    if kinks := problem.layout.kinks:
        slope = np.where(kinks.steepness >= 0, x[kinks.steepness], slope)
    slope = slope[game.edge_market]
    tied = ((markups.conduct[markups.of_edge] == 0) | (slope == 0)) & ~game.edge_has_rising_cost
    tied &= ((np.abs(assessment.gap) <= tol * assessment.price_scale) & (problem.lower < problem.upper))[span]
    if not tied.any():
        return x[span]
    idle = (idle_markets(problem, assessment, tol) & ~problem.layout.barely_consuming)[game.edge_market]
    lower = np.where(idle, problem.lower[span].clip(0), problem.lower[span])
    upper = np.where(idle, lower, problem.upper[span])
    slope = np.where(np.isfinite(slope), slope, 0.0)  # infinite only where the market is idle
    slacks, rows = problem.slacks
    in_limits, allowed = problem.matrix[rows][:, span], tol * assessment.quantity_scale[slacks]
    while True:
        sales, edges = x[span].copy(), np.flatnonzero(tied)
        firm = game.edge_firm[edges]
        sales[edges] = _least_squares_split(firm, sales[edges], slope[edges], lower[edges], upper[edges])
        # A limit that this would break, or loosen although it has a price, keeps its edges as they were.
        change = -(in_limits @ (sales - x[span]))
        outside = np.maximum((problem.lower - x)[slacks] - change, (x - problem.upper)[slacks] + change)
        priced = (np.abs(assessment.gap) > tol * assessment.price_scale)[slacks]
        broken = np.where(priced, np.abs(change), outside) > allowed
        if not (held := tied & (abs(in_limits).T @ broken > 0)).any():
            return sales
        tied &= ~held


def _net_members_bookings(problem: Problem, x: Array) -> None:
    """Without floors, members of a merged firm could book any amount against each other. Take the least."""
    edges = problem.game.unfloored
    edges = edges[(problem.lower < problem.upper)[edges]]
    rows = problem.matrix[:, edges]
    x[edges] = lsqr(rows, rows @ x[edges], atol=0, btol=0, conlim=0)[0]


def _least_squares_split(group: Array, amounts: Array, slope: Array, lower: Array, upper: Array) -> Array:
    """Minimise the sum of slope x amount^2 within the bounds, keeping each group's total.

    This is Bitran and Hax's variable fixing: share out the total as 1 / slope, fix the amounts on the side
    on which the bounds are passed by more, and share out the rest again.
    """
    groups = int(group.max(initial=-1)) + 1
    steepest = greatest_by(group, slope, groups)[group]
    weight = np.where(steepest > 0, 1 / np.maximum(slope / steepest, _FLAT), 1.0)
    total, free, split = sum_by(group, amounts, groups), lower < upper, lower.copy()
    while True:
        rest = total - sum_by(group, np.where(free, 0, split), groups)
        split = np.where(free, weight * (rest / sum_by(group, weight * free, groups))[group], split)
        within = split.clip(lower, upper)
        side = np.sign(sum_by(group, within - split, groups))[group]
        if not (fixed := (within != split) & (side * (within - split) >= 0)).any():
            break
        split, free = np.where(fixed, within, split), free & ~fixed
    # A firm whose tied edges all lead to idle markets has no such split.
    fits = np.abs(sum_by(group, split, groups) - total) <= ROUNDING * sum_by(group, np.abs(amounts), groups)
    return np.where(fits[group], split, amounts)
