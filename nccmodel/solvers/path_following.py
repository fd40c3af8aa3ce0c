"""Wide-neighbourhood path following, of the family of Zhao and Han (1999).

Games with no capacities or rows of their own start feasible, as in the paper. Others, and those with no such
start, take the infeasible-start system, after presolve if they are physical networks. central_path.py has the
steps. Active-set Newton steps finish both forms. No iteration bound is claimed.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from nccmodel.interior_point.central_path import Iterate, Path
from nccmodel.interior_point.feasible_path import FeasiblePath
from nccmodel.interior_point.pairs import Pairs
from nccmodel.maths.functions import Array
from nccmodel.mcp.kkt import KKTSystem
from nccmodel.mcp.natural_residual import lowest_residual
from nccmodel.mcp.polish import Guess, polish
from nccmodel.problem.newton_systems import newton_system, smallest_system
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, settle
from nccmodel.problem.scales import estimate_scales, interior_point
from nccmodel.proofs.feasibility import check_feasible
from nccmodel.proofs.properties import concave_prices
from nccmodel.solvers.method_interface import Options, Outcome, Trace

MAX_ITERATIONS = 150  # of one path
# The evenness and steadiness of each path in turn, which takes its scales from the last one. On networks,
# whose variables all meet in the same balances, even weights halve the iterations.
_PATHS = ((0.0, 1), (0.5, 1), (1.0, 1), (0.0, 1), (0.5, 1))
_NETWORK_PATHS = ((1.0, 1), (1.0, 1e3), (0.0, 1), (1.0, 30), (0.5, 1), (0.0, 1e3))
_FINISH_BELOW = 1e-7  # the error at which the bounds that hold are usually plain
# On networks one wrong bound can throw Newton's steps far off. So they wait until few bounds are in doubt.
_DOUBTS_ALLOWED = {1e-6: 0, 1e-9: 3, 1e-13: np.inf}  # by the error below which they are
_RETRY_AFTER = 30  # the fall of that error before the finishing steps are tried again
_FINISHING_STEPS = 4
_INFEASIBILITY_WEIGHT = 1e-2  # errors of equations matter less than mu, as Newton's step removes them
_CRAWL = 0.05  # a step this short counts against the path's patience
_LEAST_MU = 1e-30


def solve(problem: Problem, options: Options) -> Outcome:
    trace = Trace(options)
    with np.errstate(all="ignore"):
        reached = _attempts(problem, options, trace)
    trouble = "the path could not be followed further"
    return Outcome(lowest_residual(*reached), max(len(trace.rows) - 1, 0), trace=trace.rows, trouble=trouble)


def _attempts(problem: Problem, options: Options, trace: Trace) -> list[Assessment]:
    """Where each attempt ended, up to the first that succeeds."""
    reached: list[Assessment] = []
    scales = estimate_scales(problem)
    system = smallest_system(problem, scales)

    curved = (
        any(costs.is_curved for _, costs in problem.cost_blocks) or not concave_prices(problem.game).all()
    )

    def done() -> bool:
        return bool(reached) and (reached[-1].residual <= options.tol or options.seconds_left <= 0)

    if options.start is not None:  # an interior method cannot start on the boundary, but its finish can
        reached.append(_finish(system, system.restrict(options.start), options)[0])
    if not done() and problem.only_totals and not np.isfinite(problem.upper[~problem.closed]).any():
        path = FeasiblePath(newton_system(problem, scales), partial(_priced, problem), curved)
        if path.has_bounds and (first := path.feasible_start(interior_point(problem, scales))):
            reached.append(_follow(path, first, options, trace)[0])
    last = None
    for evenness, steadiness in _PATHS if problem.only_totals else _NETWORK_PATHS:
        if done():
            break
        if last is not None:
            check_feasible(problem, options.deadline)
            scales = estimate_scales(problem, last)
            system = smallest_system(problem, scales, steadiness)
        found, last = _from_inside(
            Path(system, evenness, curved, problem.only_totals),
            interior_point(problem, scales),
            options,
            trace,
        )
        reached.append(found)
    return reached


def _from_inside(path: Path, start: Point, options: Options, trace: Trace) -> tuple[Assessment, Point]:
    system = path.system
    x, y = system.restrict(start)
    margin = np.minimum(system.primal_scale, system.upper - system.lower) / 2
    x = np.where(
        (x > system.lower) & (x < system.upper), x, x.clip(system.lower + margin, system.upper - margin)
    )
    if not path.has_bounds:
        found = _finish(system, Point(x, y), options, 2 * _FINISHING_STEPS)[0]
        return found, found.point
    found, last = _follow(path, path.start(Point(x, y)), options, trace)
    return found, system.expand(last.point) if found.residual > options.tol else found.point


def _finish(
    system: KKTSystem, point: Point, options: Options, steps: int = _FINISHING_STEPS
) -> tuple[Assessment, int]:
    return polish(system, point, options.target, steps, deadline=options.deadline)


def _follow(path: Path, now: Iterate, options: Options, trace: Trace) -> tuple[Assessment, Iterate]:
    """The best point found along the path, and the last iterate."""
    finisher, before, length, short_steps = _Finisher(path, options, trace), None, 0.0, 0
    for iteration in range(MAX_ITERATIONS + 1):
        trace.add(mu=now.mu, step=length, residual=path.residual(now), form=path.name)
        if options.seconds_left <= 0:
            break
        short_steps = short_steps + 1 if length < _CRAWL else 0
        tried, before = finisher.is_due(before, now), None  # which frees the last iterate
        if tried and (finisher.succeeds(now) or options.seconds_left <= 0):
            break
        stuck = short_steps > path.patience or now.mu < _LEAST_MU * path.resolution
        if stuck or iteration == MAX_ITERATIONS or (moved := path.step(now)) is None:
            if not tried:
                finisher.succeeds(now)
            break
        before, (now, length) = now.pairs, moved
    return finisher.best_with(now), now


class _Finisher:
    """Decides when to try the finishing steps, and keeps the best point that they reach."""

    def __init__(self, path: Path, options: Options, trace: Trace) -> None:
        self.path, self.options, self.trace = path, options, trace
        self.best: Assessment | None = None
        self.guess: Guess | None = None
        self.retry_below = np.inf

    def is_due(self, before: Pairs | None, now: Iterate) -> bool:
        error, self.guess = _error(now), None
        if error >= self.retry_below:
            return False
        if self.path.plain:
            return error < _FINISH_BELOW * self.path.resolution
        if before is None or error >= max(_DOUBTS_ALLOWED):
            return False
        allowed = max(allowed for below, allowed in _DOUBTS_ALLOWED.items() if error < below)
        if self.path.doubts(before, now) <= allowed:
            self.guess = self.path.guess(before, now)
        return self.guess is not None

    def succeeds(self, now: Iterate) -> bool:
        options, self.retry_below = self.options, _error(now) / _RETRY_AFTER
        finished, steps = polish(
            self.path.system, now.point, options.target, _FINISHING_STEPS, 0.0, options.deadline, self.guess
        )
        self.best = lowest_residual(self.best, finished)
        if finished.residual <= options.tol:
            self.trace.add(mu=0.0, step=1.0, residual=finished.residual, form=f"newton x{steps}")
            return True
        return self.best_with(now).residual <= options.target

    def best_with(self, now: Iterate) -> Assessment:
        """The best point so far. Until one is good enough, the iterate itself is a candidate."""
        if self.best is None or self.best.residual > self.options.tol:
            system = self.path.system
            self.best = lowest_residual(self.best, system.assess(now.point))
        return self.best


def _error(now: Iterate) -> float:
    return now.mu + _INFEASIBILITY_WEIGHT * now.excess


def _priced(problem: Problem, x: Array) -> Point:
    """The point in which every total and multiplier follows from the sales."""
    x, y = settle(problem, Point(x, np.zeros(len(problem.b))))
    y[problem["firm_balance"]] = problem.game.costs["firms"].function(x[problem["total"]], 1)
    return Point(x, y)
