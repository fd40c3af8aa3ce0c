"""Leaving a point that meets the first-order conditions but that some firm would jump away from.

Firms take turns to move to their global best response, and after each turn Newton steps look for the
stationary point nearby. If separate markets do not settle so, their other stationary points are tried. Where
demand has kinks, the stretches between them are tried instead. This is a search: it can miss an equilibrium,
and the verdict judges what it finds.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from nccmodel.certification.deviations import sale_profits
from nccmodel.certification.large_deviations import best_jump, rule_on_jumps
from nccmodel.certification.plans import Plans
from nccmodel.certification.verdict import gain_tolerance
from nccmodel.certification.verification import search
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.mcp.polish import polish
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, assess
from nccmodel.problem.scales import estimate_scales
from nccmodel.proofs.properties import doubtful_markups, separable_obstacle
from nccmodel.solvers.kink_search import KinkSearch, Trial
from nccmodel.solvers.method_interface import Options
from nccmodel.solvers.nested_search.stationary_totals import stationary_sales

NOTE = "The method's own point was no best response, so a search among other points found this one."
# Turns that have not settled after this many rounds are nearly always going round in a cycle.
_ROUNDS = 10
# Who moves first decides where the turns lead, so they start afresh from no sales with this many leaders.
_LEADERS = 3
_STRETCHES = 100  # rounds of trying other stretches between kinks, which is enough for a long merit order
_MOVED = 1e-3  # of a market: a smaller change of sales only follows a jump elsewhere
_NEWTON_STEPS = 12
# Sales that agree to this many digits with those of an earlier round would only repeat it.
_DIGITS = 3


def from_jumps(search: KinkSearch, trial: Trial, assessment: Assessment) -> Trial | None:
    """A stationary point from which no jump was seen to pay, or None."""
    problem, options = trial.problem, search.options
    if assessment.integer or not (doubtful := np.flatnonzero(doubtful_markups(problem))).size:
        return None
    if not np.isfinite(assessment.residual) or options.seconds_left <= 0:
        return None
    if problem.game.demand.has_kinks.any():
        return _across_kinks(search, trial)
    found = _after_best_responses(problem, assessment, doubtful, options)
    return None if found is None else trial._replace(outcome=replace(trial.outcome, assessment=found))


def _across_kinks(search: KinkSearch, trial: Trial) -> Trial | None:
    """Each market in which a jump pays moves to where that lands, and then to each other stretch in turn."""
    options, tried = search.options, defaultdict[int, set[int]](set)
    for _ in range(_STRETCHES):
        problem, assessment = trial.problem, trial.outcome.assessment
        if not assessment.residual <= options.tol or options.seconds_left <= 0:
            return None
        if (landing := prices_after_jumps(problem, assessment, options)) is None:
            return trial
        stretches = {}
        for market in np.flatnonzero(~np.isnan(landing)).tolist():
            tried[market].add(search.stretch_in(trial, market))
            every = range(search.stretch_of(market, problem.game.demand.top[market]) + 1)
            if untried := [
                k for k in (search.stretch_of(market, landing[market]), *every) if k not in tried[market]
            ]:
                stretches[market] = untried[0]
                tried[market].add(untried[0])
        if not stretches:
            return None
        trial = search.in_stretches(trial, stretches)
    return None


def prices_after_jumps(problem: Problem, assessment: Assessment, options: Options) -> Array | None:
    """By market: the price after a jump that pays there, or NaN. None if no jump pays anywhere."""
    game, markups, x = problem.game, problem.markups, assessment.point.x
    plans, doubtful = (
        Plans(problem, assessment, estimate_scales(problem)),
        np.flatnonzero(doubtful_markups(problem)),
    )
    if not (jump := rule_on_jumps(plans, doubtful, gain_tolerance(options.tol), options.seconds_left).jump):
        return None
    move = np.zeros(len(markups.market)) if jump.x is None else (jump.x - x)[markups.span]
    move = sum_by(markups.market, problem.conduct_at(x) * move, game.count("markets"))
    price = game.demand.residual_prices(
        np.maximum(problem.residual_demand(x) + move, game.demand.least_residual)
    )
    return np.where(np.abs(move) > _MOVED * assessment.quantity_scale[problem["demand"]], price, np.nan)


def _after_best_responses(
    problem: Problem, assessment: Assessment, doubtful: Array, options: Options
) -> Assessment | None:
    turns = _Turns(problem, options)
    with np.errstate(all="ignore"):
        if not problem.game.extensions:
            reached = turns.of_single_sales(assessment)
            if not separable_obstacle(problem.game):
                return reached or turns.at_other_totals(assessment)
            assessment = reached or assessment  # a firm may still gain by moving several sales at once
        return turns.of_whole_plans(assessment, doubtful)


class _Turns:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options, self.scales = problem, options, estimate_scales(problem)
        self.system, self.tolerance = newton_system(problem, self.scales), gain_tolerance(options.tol)
        self._seen: set[bytes] = set()

    def _stationary_near(self, point: Point) -> Assessment:
        return polish(self.system, point, self.options.target, _NEWTON_STEPS)[0]

    def of_whole_plans(self, assessment: Assessment, doubtful: Array) -> Assessment | None:
        """In each round the firm with most to gain changes all that it chooses."""
        problem, options = self.problem, self.options
        self._seen.clear()
        for _ in range(_ROUNDS):
            plans = Plans(problem, assessment, self.scales)
            if assessment.residual <= options.tol:
                if not (jump := rule_on_jumps(plans, doubtful, self.tolerance, options.seconds_left).jump):
                    return assessment
            else:
                jump = best_jump(plans, search(plans, self.tolerance, options.seconds_left), self.tolerance)
            if jump is None or jump.x is None or np.isnan(jump.gain) or options.seconds_left <= 0:
                break
            moved = infer_multipliers(problem, jump.x, self.scales)
            nearby = self._stationary_near(moved)
            is_new = nearby.residual <= options.tol and self._is_new(nearby.point.x)
            assessment = nearby if is_new else assess(problem, moved)
        return None

    def _is_new(self, x: Array) -> bool:
        """Whether the turns have not been at these sales before. Remembers them."""
        sales, count = self.problem["sales"], len(self._seen)
        self._seen.add(np.round(x[sales] / self.scales.quantity[sales], _DIGITS).tobytes())
        return len(self._seen) > count

    def of_single_sales(self, assessment: Assessment) -> Assessment | None:
        """In each round one firm moves in each market. Markets that have settled are left as they are."""
        problem, market = self.problem, self.problem.game.edge_market
        x, sales = assessment.point.x.copy(), problem["sales"]
        settled = np.zeros(problem.game.count("markets"), bool)
        for attempt in range(1 + min(_LEADERS, np.bincount(market).max())):
            if attempt:
                x[sales] = np.where(settled[market], x[sales], problem.lower[sales].clip(0))
            for turn in range(_ROUNDS):
                best, gain = self._best_responses(infer_multipliers(problem, x))
                movers = _leaders(market, gain, skip=attempt - 1 if attempt and not turn else 0)
                x[movers] = best[movers]
                if not self._is_new(x) or self.options.seconds_left <= 0:
                    break
                nearby = self._stationary_near(infer_multipliers(problem, x))
                settled = self._settled_markets(nearby)
                if settled.all() and nearby.residual <= self.options.tol:
                    return nearby
                follows = settled[market] | (problem.game.conduct == 0)
                x[sales] = np.where(
                    follows & np.isfinite(nearby.point.x[sales]), nearby.point.x[sales], x[sales]
                )
        return None

    def at_other_totals(self, assessment: Assessment) -> Assessment | None:
        """In separate markets, try each stationary point in turn until the market settles."""
        problem, market = self.problem, self.problem.game.edge_market
        x, sales, settled = assessment.point.x.copy(), problem["sales"], self._settled_markets(assessment)
        for trial in stationary_sales(problem, self.scales.quantity[problem["demand"]], self.options):
            x[sales] = np.where(settled[market] | np.isnan(trial), x[sales], trial)
            nearby = self._stationary_near(infer_multipliers(problem, x))
            settled = self._settled_markets(nearby)
            if settled.all() and nearby.residual <= self.options.tol:
                return nearby
            x[sales] = np.where(settled[market], nearby.point.x[sales], x[sales])
        return None

    def _settled_markets(self, assessment: Assessment) -> Array:
        game = self.problem.game
        settled = game.by_market(~(assessment.errors[self.problem["sales"]] <= self.options.tol)) == 0
        return (
            settled & (game.by_market(self._best_responses(assessment.point)[1]) == 0)
            if settled.any()
            else settled
        )

    def _best_responses(self, point: Point) -> tuple[Array, Array]:
        """By edge, with the firm's other sales held: the best quantity, and its gain if that counts."""
        problem, sales = self.problem, self.problem["sales"]
        leads = problem.game.conduct > 0  # price takers only follow
        edges = np.flatnonzero((problem.lower < problem.upper)[sales] & leads)
        profits = sale_profits(problem, point, self.scales, edges, siblings_held=True)
        precision = self.tolerance / 4 * (self.scales.price * self.scales.quantity)[edges]
        found = profits.maxima(precision, seconds=self.options.seconds_left)
        best, gain = point.x[sales].copy(), np.zeros(sales.stop)
        best[edges], gain[edges] = found.best, np.where(found.gain > precision, found.gain, 0)
        return best, gain


def _leaders(market: Array, gain: Array, skip: int) -> Array:
    """In each market the edge with most to gain, after passing over `skip` of them."""
    gain, leaders = gain.copy(), np.empty(0, int)
    for _ in range(skip + 1):
        gain[leaders] = 0
        best = np.flatnonzero((gain > 0) & (gain == greatest_by(market, gain, market.max() + 1)[market]))
        leaders = best[np.unique(market[best], return_index=True)[1]]
    return leaders
