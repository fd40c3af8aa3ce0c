"""Wide-neighbourhood path following, of the family of Zhao and Han (1999), by interior_point/.

Games with no capacities or rows of their own start feasible, as in the paper. Others, and those with no such
start, start infeasible, after presolve if they are physical networks. No iteration bound is claimed.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from nccmodel.interior_point.feasible_path import FeasiblePath
from nccmodel.interior_point.main_loop import Goal, follow_path, solve_from
from nccmodel.interior_point.predictor_corrector import PredictorCorrector
from nccmodel.interior_point.tuning import Correctors, Settings
from nccmodel.linalg.ldl import factoring_until
from nccmodel.maths.functions import Array
from nccmodel.mcp.natural_residual import Assessment, lowest_residual
from nccmodel.mcp.polish import polish
from nccmodel.problem.newton_systems import newton_system, smallest_system
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import assess, settle
from nccmodel.problem.scales import estimate_scales, interior_point
from nccmodel.proofs.feasibility import check_feasible
from nccmodel.proofs.properties import concave_prices
from nccmodel.solvers.method_interface import Options, Outcome, Trace

# Where rows only add up sales, the start meets them already, and a solve costs as much as a factorisation.
_PLAIN = Settings(
    uniformity=0.0,
    least_squares_start=False,
    first_mu=1.0,
    most_sigma=0.9,
    short_step=0.1,
    sparse_correctors=Correctors(0),
    dense_correctors=Correctors(0),
    refine_from_start=True,
    doubts_allowed=(),
)


class _Restart(NamedTuple):
    """A run after one that failed, with scales taken from where that ended."""

    uniformity: float  # where sizes differ by many orders, other weights give a path with gentler corners
    regularisation: float = 1.0  # more keeps rounding out of the steps where a network is degenerate


_PLAIN_RESTARTS = (_Restart(0.5), _Restart(1.0))
_NETWORK_RESTARTS = (_Restart(1.0, regularisation=1e3), _Restart(1.0, regularisation=30))


def solve(problem: Problem, options: Options) -> Outcome:
    trace, best = Trace(options), None
    with np.errstate(all="ignore"), factoring_until(options.deadline):
        for reached in _attempts(problem, options, trace):
            best = lowest_residual(best, reached)
            if best.residual <= options.tol or options.seconds_left <= 0:
                break
    assert best is not None
    trouble = "the path could not be followed further"
    return Outcome(best, max(len(trace.rows) - 1, 0), trace=trace.rows, trouble=trouble)


def _attempts(problem: Problem, options: Options, trace: Trace) -> Iterator[Assessment]:
    """Where each attempt ends, for as long as the caller asks for another."""
    goal = Goal(options.tol, options.target, options.deadline, trace.add)
    settings, scales = _settings(problem), estimate_scales(problem)
    if options.start is None and goal.out_of_time:  # presolve would take as long again
        yield assess(problem, interior_point(problem, scales))
    system = smallest_system(problem, scales)
    if options.start is not None:  # an interior method cannot start on the boundary, but polishing can
        start = system.restrict(options.start)
        yield polish(system, start, goal.target, settings.polish_steps, deadline=goal.deadline)[0]
    if problem.only_totals and not np.isfinite(problem.upper[~problem.closed]).any():
        monotone = settings._replace(merit_memory=1, most_stalled_steps=4)  # the other form can take over
        path = FeasiblePath(newton_system(problem, scales), monotone, partial(_priced, problem))
        if path.has_bounds and (first := path.feasible_start(interior_point(problem, scales))):
            yield follow_path(path, first, goal)[0]
    found, last = solve_from(PredictorCorrector(system, settings), interior_point(problem, scales), goal)
    yield found
    if problem.free_shares.size:  # share_iteration.py does better than a restart
        return
    for restart in _PLAIN_RESTARTS if problem.only_totals else _NETWORK_RESTARTS:
        check_feasible(problem, options.deadline)
        scales = estimate_scales(problem, last)
        system = smallest_system(problem, scales, restart.regularisation)
        method = PredictorCorrector(system, settings._replace(uniformity=restart.uniformity))
        found, last = solve_from(method, interior_point(problem, scales), goal)
        yield found


def _settings(problem: Problem) -> Settings:
    settings = _PLAIN if problem.only_totals else Settings(refine_from_start=problem.is_far_from_symmetric)
    if any(costs.is_curved for _, costs in problem.cost_blocks) or not concave_prices(problem.game).all():
        return settings
    return settings._replace(mu_per_infeasibility=0.0)


def _priced(problem: Problem, x: Array) -> Point:
    """The point in which every total and multiplier follows from the sales."""
    x, y = settle(problem, Point(x, np.zeros(len(problem.b))))
    y[problem["firm_balance"]] = problem.game.costs["firms"].function(x[problem["total"]], 1)
    return Point(x, y)
