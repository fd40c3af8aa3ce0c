"""Points that pass the residual only because a sale or a price has run towards infinity.

The residual is relative, so it can be made small by selling ever more at a margin that fades, or ever less
at a price that soars. Neither has a limit that is an equilibrium. Both show when the point is scaled.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nccmodel.maths.families import CURVED_COSTS
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import estimate_scales

_FAR = 1e60  # a marginal cost or a price here is taken for its limit
# The multiples of the point at which a runaway must still pay. The first show a peak, however narrow.
_LARGER = np.append(1 + np.geomspace(1e-8, 1, 17), 4.0 ** np.arange(1, 40))
# Where its margin has faded to nothing, it shows at one of these, which reach down to any natural size.
_SMALLER = 4.0 ** -np.arange(70)
# A margin below this share of the terms that make it up is rounding, in them or in the ray.
_ROUNDING = 1e-13
# A marginal cost that never rises by more than this share of the price is taken to have levelled off.
_LEVELLED_OFF = 1e-3
# A ray that loses less than this share of the usual price may be one that pays.
_BREAKS_EVEN = 1e-4
_LOST = 1e-5  # a sale below this share of a ray's largest is near the linear program's tolerance
_MARKETS_ALONE = 20  # each costs two linear programs
# Elasticities are compared at quantities this many times apart.
_SHRINK = 1000.0


def _closeness(tol: float) -> float:
    """What the residual cannot tell from zero, with room to spare."""
    return max(1e-6, 100 * tol)


def runaway_sale(problem: Problem, assessment: Assessment, tol: float) -> int | None:
    """An edge whose sales can grow for ever, with every further unit paying."""
    if problem.is_affine:  # margins are then linear along any ray, and the data tell before solving
        return None
    game, x = problem.game, assessment.point.x
    with np.errstate(all="ignore"):
        if not np.isfinite(x).all() or not (suspect := _undeterred_sales(problem, assessment, tol)).any():
            return None
        slopes = _far_marginal_costs(problem)
        levelled = (
            slopes - problem.own_costs(x, 1) - problem.limit_taxes <= _LEVELLED_OFF * assessment.price_scale
        )
        if not _may_fade(problem, suspect, levelled):
            return None
        for edges in _together_then_by_market(suspect, game.edge_market):
            wanted = np.where(edges, x[problem["sales"]], 0)
            if (ray := _cheapest_ray(problem, wanted, np.where(levelled, slopes, np.inf))) is None:
                if edges is suspect:
                    break
            elif _always_pays(problem, x, ray):
                return int(ray[problem["sales"]].argmax())
    return None


def _may_fade(problem: Problem, suspect: Array, levelled: Array) -> bool:
    """Whether a curve is involved. A margin made of straight lines cannot fade without reaching zero."""
    game, endless = problem.game, levelled & np.isinf(problem.upper)
    return bool(
        (suspect & ~game.prices.has("linear")[game.edge_market]).any()
        or any(
            (endless[span] & costs.function.has(*CURVED_COSTS)).any() for span, costs in problem.cost_blocks
        )
        or not all(joint.is_quadratic for joint in game.joint)
    )


def _together_then_by_market(suspect: Array, market: Array) -> Iterator[Array]:
    """A market that does stop far out could hide one that does not, so some are tried alone too."""
    yield suspect
    if len(markets := np.unique(market[suspect])) > 1:
        yield from (suspect & (market == one) for one in markets[:_MARKETS_ALONE])


def _undeterred_sales(problem: Problem, assessment: Assessment, tol: float) -> Array:
    """Sales without a capacity whose last unit would still pay if all sales doubled, at today's charges."""
    game, x, sales = problem.game, assessment.point.x, problem["sales"]
    doubled = x.copy()
    for span in (sales, problem["demand"], problem.markups.span):
        doubled[span] = 2 * x[span]
    change = problem.F(doubled) - problem.F(x)
    worsening = change[sales] + change[problem["demand"]][game.edge_market]
    if game.merged:
        worsening += change[problem.markups.span][problem.markups.of_edge]
    gap = assessment.gap[sales]
    if not assessment.residual <= tol:  # the multipliers mean nothing, so only the firm's own costs count
        own = problem.F(x)
        gap = own[sales] + own[problem["demand"]][game.edge_market] + own[problem["total"]][game.edge_firm]
    still_pays = gap + worsening <= _closeness(tol) / 10 * assessment.price_scale[sales]
    has_floor = np.isfinite(_price_floors(problem))[game.edge_market]
    return still_pays & has_floor & (x[sales] > 0) & np.isinf(problem.upper[sales])


def _price_floors(problem: Problem) -> Array:
    """By market: where its price is heading, or -inf."""
    floor = problem.game.demand.consumer_prices(np.full(problem.game.count("markets"), _FAR))
    return np.where(floor > -np.sqrt(_FAR), floor, -np.inf)


def _far_marginal_costs(problem: Problem) -> Array:
    costs = problem.own_costs(np.minimum(problem.upper, _FAR), 1) + problem.limit_taxes
    return np.nan_to_num(costs, nan=np.inf, posinf=np.inf)


def _ray_bounds(problem: Problem, slopes: Array) -> Array:
    """The directions in which each variable can move for ever at a finite marginal cost."""
    grows = np.isinf(problem.upper) & (slopes < np.sqrt(_FAR))
    return np.column_stack([np.where(np.isinf(problem.lower), -np.inf, 0), np.where(grows, np.inf, 0)])


def _cheapest_ray(problem: Problem, wanted: Array, slopes: Array) -> Array | None:
    """A direction that keeps every row and adds as much of the `wanted` sales as can grow for ever."""
    from scipy.optimize import linprog

    bounds, sales, unit = _ray_bounds(problem, slopes), problem["sales"], wanted.max()
    bounds[sales, 0], bounds[sales, 1] = 0, np.minimum(bounds[sales, 1], wanted / unit)
    if not bounds[sales, 1].any():
        return None
    rows = {"A_eq": problem.matrix, "b_eq": np.zeros(len(problem.b))}
    growth = np.zeros(len(slopes))
    growth[sales] = -1
    widest = linprog(growth, bounds=bounds, **rows).x
    if widest is None or not (largest := widest[sales].max()) > _LOST:
        return None
    bounds[sales] = np.where(widest[sales] > _LOST * largest, widest[sales] / largest, 0)[:, None]
    costs = np.where(np.isfinite(slopes) & bounds.any(axis=1), slopes, 0) * problem.weight
    cheapest = linprog(costs / (np.abs(costs).max() or 1), bounds=bounds, **rows).x
    return None if cheapest is None else unit * largest * cheapest


def _always_pays(problem: Problem, x: Array, ray: Array) -> bool:
    """Whether a step along the ray clearly pays somewhere, and from x on never clearly loses."""
    moving, base = ray != 0, np.where(np.isclose(x, ray, rtol=1e-9, atol=0), 0, x - ray)

    def margin(multiple: float) -> float:
        """As a share of its terms."""
        terms = (problem.F(np.maximum(base + multiple * ray, problem.lower)) * ray * problem.weight)[moving]
        return -terms.sum() / (np.abs(terms).sum() or 1)

    return all(margin(m) >= -_ROUNDING for m in _LARGER) and any(margin(m) > _ROUNDING for m in _SMALLER)


def may_run_away(problem: Problem) -> int | None:
    """An edge whose price is not known to fall below its marginal cost in the end."""
    if problem.is_affine:
        return None
    from scipy.optimize import linprog

    sales = problem["sales"]
    with np.errstate(all="ignore"):
        slopes = _far_marginal_costs(problem)
        slopes[problem["demand"]] = -_price_floors(problem)
    bounds = _ray_bounds(problem, slopes)
    bounds[sales] = bounds[sales].clip(0, 1)
    if not (bounds[sales].any() and bounds[problem["demand"]].any()):
        return None
    costs = np.where(bounds.any(axis=1), slopes, 0)
    prices = estimate_scales(problem).price[sales]
    costs[sales] -= _BREAKS_EVEN * prices
    costs *= problem.weight
    costs /= np.abs(costs).max()
    ray = linprog(costs, A_eq=problem.matrix, b_eq=np.zeros(len(problem.b)), bounds=bounds).x
    if ray is None:
        return int(bounds[sales, 1].argmax())
    return int(ray[sales].argmax()) if ray[sales].any() else None


def vanishing_market(problem: Problem, assessment: Assessment, tol: float) -> int | None:
    """A market whose price is so high that costs pass for rounding, and whose sellers' markups match it."""
    game, markups, x = problem.game, problem.markups, assessment.point.x
    if game.linear_prices or game.settings.arbitrage or np.isfinite(top := game.demand.top).all():
        return None
    demand, now, close = x[problem["demand"]], x[markups.span], _closeness(tol)

    def some_seller(condition: Array) -> Array:
        return sum_by(markups.market, condition, len(demand)) > 0

    with np.errstate(all="ignore"):
        lerner = problem.markup_values(x) / (problem.exposures.received * problem.price(x)[markups.market])
        pinned = some_seller(((now > 0) & (np.abs(lerner - 1) > close)) | (markups.contract > 0))
        pinned |= game.by_market(problem.lower[problem["sales"]] > 0) > 0
        drifts = np.abs(game.prices.elasticity(demand) - game.prices.elasticity(demand / _SHRINK)) > close
        suspect = np.isinf(top) & (demand > 0) & ~pinned & ~drifts
        if suspect.any():
            suspect &= some_seller((now > 0) & _loses_at_its_usual_size(problem, assessment.point, close))
    return int(suspect.argmax()) if suspect.any() else None


def _loses_at_its_usual_size(problem: Problem, point: Point, close: float) -> Array:
    """By markup: whether marginal revenue is below today's marginal cost once the price is a usual one.

    If not, costs did not merely pass for rounding: something offsets them, as a limit's shadow price can.
    """
    markups, x, scales = problem.markups, point.x, estimate_scales(problem)
    demand, market = problem["demand"], markups.market
    growth = np.fmax(scales.quantity[demand] / x[demand], 1)
    grown = x.copy()
    grown[demand] *= growth
    grown[problem["sales"]] *= growth[problem.game.edge_market]
    grown[markups.span] = x[markups.span] * growth[market]
    revenue = problem.exposures.received * problem.price(grown)[market] - problem.markup_values(grown)
    y = point.y.copy()
    y[problem["market_balance"]] = 0
    if problem.game.merged:
        y[problem["position_balance"]] = 0
    cost = (problem.marginal_costs(x) + problem.charges(y))[problem["sales"]]
    selling = x[problem["sales"]] > 0
    loses = selling & (cost - revenue[markups.of_edge] > close * scales.price[problem["sales"]])
    return sum_by(markups.of_edge, loses, len(market)) > 0
