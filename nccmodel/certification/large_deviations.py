"""Whether a firm whose profit is not concave gains by a jump, at a point where no small step pays.

Each doubtful sale is bounded over its whole range with the rest of the firm priced at its marginal cost.
That settles most games. If the firm could gain by changing a sale at that cost, the true cost decides:

1. If nothing but the firm's total ties the sale, the jump is simply evaluated.
2. If it is its plan's only doubtful sale, the rest of the plan is a convex problem. Its cost is bounded
   from below by ever more tangents, until that bound shows no gain or a real one turns up.
3. Otherwise nothing is proved, and verify's search has the last word.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace

import numpy as np

from nccmodel.certification.deviations import SaleProfits, sale_profits, whole_jump_gains
from nccmodel.certification.plans import Plans
from nccmodel.certification.verification import Deviations, search_all
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.proofs.whole_units import WholeUnits

# Tangents close a gap about fourfold each, so this many take one of the whole turnover below any tolerance.
_MOST_TANGENTS = 30
# A tangent is taken at most this many times as far out as the last, lest Ipopt lose its scale.
_STRIDE = 4.0


@dataclass(frozen=True)
class Jump:
    """A deviation that pays. A `gain` of NaN means that the firm's problem could not be solved."""

    owner: int
    gain: float
    markup: int | None  # the sale that moves most
    x: Array | None = None  # the point after it, and after the firm's other jumps that pay


@dataclass(frozen=True)
class Ruling:
    jump: Jump | None = None
    # Markups whose gain could not be bounded, though none was seen.
    unproved: Array = field(default_factory=lambda: np.empty(0, int))


def rule_on_jumps(plans: Plans, doubtful: Array, tol: float, seconds: float = np.inf) -> Ruling:
    """For these markups. A plan may gain `tol` times its turnover."""
    deadline = time.perf_counter() + seconds
    ruling = _rule_by_bounds(plans, doubtful, tol, deadline) if doubtful.size else Ruling()
    if ruling.jump or (plans.problem.has_concave_terms and not ruling.unproved.size):
        return ruling
    jumps = (best_jump(*searched, tol) for searched in search_all(plans, tol, deadline - time.perf_counter()))
    return Ruling(next(filter(None, jumps), None), ruling.unproved)


def _rule_by_bounds(plans: Plans, doubtful: Array, tol: float, deadline: float) -> Ruling:
    problem, allowed = plans.problem, _allowances(plans, doubtful, tol)
    sales = sale_profits(problem, plans.assessment.point, plans.scales, doubtful)
    may_gain = sales.maxima(allowed / 2, seconds=deadline - time.perf_counter()).ceiling > allowed
    if not may_gain.any():
        return Ruling()
    if jump := _jump_of_one_sale(plans, doubtful[may_gain], allowed[may_gain], deadline):
        return Ruling(jump)
    plan, is_light = plans.of_markups(doubtful), plans.is_light[problem.markups.span][doubtful]
    # Ipopt sees only the tangents of kinked curves, so it cannot be trusted with the rest of such a plan.
    kinked = problem.game.demand.has_kinks[problem.markups.market] & plans.is_free[problem.markups.span]
    uneven = np.bincount(plans.of_markups(np.union1d(doubtful, np.flatnonzero(kinked))))
    lone = np.flatnonzero(may_gain & (uneven[plan] == 1) & ~is_light)
    found, proved = _bound_by_tangents(plans, doubtful[lone], sales.take(lone), tol, deadline)
    return Ruling(best_jump(plans, found, tol), np.setdiff1d(doubtful[may_gain], doubtful[lone][proved]))


def rule_on_whole_jumps(plans: Plans, doubtful: Array, seconds: float = np.inf) -> Ruling:
    game, x = plans.problem.game, plans.assessment.point.x
    totals = x[plans.problem["demand"]][game.edge_market[doubtful]]
    gains, proved = whole_jump_gains(WholeUnits(game), doubtful, x[doubtful], totals, seconds)
    if not gains.any():
        return Ruling(None, doubtful[~proved])
    edge = int(doubtful[gains.argmax()])
    return Ruling(
        Jump(int(plans.problem.chooser[edge]), float(gains.max() * plans.problem.weight[edge]), edge)
    )


def _allowances(plans: Plans, rows: Array, tol: float) -> Array:
    """Each sale's part of what its plan may gain, before weighting. A small market gets a small part."""
    span, plan = plans.problem.markups.span, plans.of_markups(rows)
    stake = plans.stakes[span][rows]
    share = np.minimum(1, plans.money[plan] / sum_by(plan, stake, plans.count)[plan])
    return tol * share * stake / plans.problem.weight[span][rows]


def _jump_of_one_sale(plans: Plans, rows: Array, allowed: Array, deadline: float) -> Jump | None:
    problem, point = plans.problem, plans.assessment.point
    if problem.game.ties_sales:
        return None
    sales = sale_profits(problem, point, plans.scales, rows, siblings_held=True)
    found = sales.maxima(allowed / 2, seconds=deadline - time.perf_counter())
    if not (pays := found.gain > allowed / 2).any():
        return None
    best = int(np.where(pays, found.gain, 0).argmax())
    x = point.x.copy()
    # The firm's jumps in other periods are independent of this one, so one of each can go with it.
    edge, period = int(rows[best]), problem.period[rows]
    gain = np.where(pays & (problem.chooser[rows] == problem.chooser[edge]), found.gain, 0)
    moved = (gain > 0) & (gain == greatest_by(period, gain, problem.game.periods.count)[period])
    x[rows[moved]] = found.best[moved]
    return Jump(int(problem.chooser[edge]), float(found.gain[best] * problem.weight[edge]), edge, x)


def best_jump(plans: Plans, found: Deviations, tol: float) -> Jump | None:
    share = np.where(np.isnan(found.gains), np.inf, found.gains / plans.money)
    if not (share > tol).any():
        return None
    plan, now, span = int(share.argmax()), plans.assessment.point.x, plans.problem.markups.span
    changes = (plans.owners == plans.owners[plan]) & (share > tol)
    x = np.where(np.append(changes, False)[plans.of_variable], found.x, now)
    moves = (np.abs(x - now) * plans.assessment.price_scale * (plans.of_variable == plan))[span]
    return Jump(
        int(plans.owners[plan]), float(found.gains[plan]), int(moves.argmax()) if moves.any() else None, x
    )


def _bound_by_tangents(
    plans: Plans, rows: Array, sales: SaleProfits, tol: float, deadline: float
) -> tuple[Deviations, Array]:
    """For sales that are each the only doubtful one of a plan: deviations seen, and which cannot gain."""
    from nccmodel.certification.best_responses import BestResponses

    found, proved = Deviations(plans), np.zeros(len(rows), bool)
    if not rows.size:
        return found, proved
    responses = BestResponses(plans, rows, deadline - time.perf_counter())
    plan, charge = plans.of_markups(rows), sales.marginal_cost
    weight = plans.problem.weight[plans.problem.markups.span][rows]
    allowed, open_ = tol * plans.money[plan] / weight, np.ones(len(rows), bool)
    tangents = [np.array([sales.now, charge, np.zeros(len(rows))])]
    for _ in range(_MOST_TANGENTS):
        target, ceiling = _best_by_tangents(sales, np.stack(tangents, axis=1), allowed, deadline)
        proved |= open_ & (ceiling <= allowed)
        if not (open_ := open_ & ~proved).any() or responses.out_of_time:
            break
        farthest = _STRIDE * np.maximum(np.abs([tangent[0] for tangent in tangents]).max(axis=0), sales.size)
        response, slope = responses.steer(np.where(open_, target.clip(-farthest, farthest), np.nan), charge)
        found.record(response)
        if not response.solved:
            break
        if (found.gains[plan] / weight > allowed).any():
            found.record(responses.reoptimise(response.x))
            break
        reached = np.array(
            [response.x[plans.problem.markups.span][rows], slope, response.gains[plan] / weight]
        )
        open_ &= ~response.boxed_in[plan] & np.isfinite(reached).all(axis=0) & ~_is_known(reached, tangents)
        tangents.append(np.where(open_, reached, tangents[0]))
    return found, proved


def _is_known(tangent: Array, tangents: list[Array]) -> Array:
    return np.any([(tangent == earlier).all(axis=0) for earlier in tangents], axis=0)


def _best_by_tangents(
    sales: SaleProfits, tangents: Array, allowed: Array, deadline: float
) -> tuple[Array, Array]:
    """By sale: the quantity that gains most if the rest of the plan costs only what the tangents say,
    and a ceiling on that gain.

    `tangents` holds the quantity, the marginal cost and the plan's true gain, by tangent and sale. Each is
    a bound everywhere, and is used on the stretch on which it is the highest.
    """
    order = np.argsort(tangents[0], axis=0)
    at, slope, gain = (np.take_along_axis(values, order, axis=0) for values in tangents)
    with np.errstate(all="ignore"):
        cost = sales.with_marginal_cost(np.zeros(len(sales)))(at) - gain  # but for a constant
        crossing = -np.diff(cost - slope * at, axis=0) / np.diff(slope, axis=0)
    crossing = np.fmin(np.fmax(crossing, at[:-1]), at[1:])
    sale = np.tile(np.arange(len(sales)), len(at))
    stretches = replace(
        sales.take(sale).with_marginal_cost(slope.ravel()),
        now=at.ravel(),
        lower=np.vstack([np.minimum(sales.lower, at[0]), crossing]).ravel(),
        upper=np.vstack([crossing, np.maximum(sales.upper, at[-1])]).ravel(),
    )
    found = stretches.maxima(allowed[sale] / 4, seconds=deadline - time.perf_counter())
    leading = (gain + found.gain.reshape(at.shape)).argmax(axis=0)
    best = found.best.reshape(at.shape)[leading, np.arange(len(sales))]
    return best, greatest_by(sale, gain.ravel() + found.ceiling, len(sales))
