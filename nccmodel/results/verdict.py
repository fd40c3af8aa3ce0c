"""The one place that decides whether a point may be called an equilibrium."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.properties import doubtful_markups
from nccmodel.problem.residual import Assessment, worst_place
from nccmodel.problem.scales import estimate_scales
from nccmodel.results.deviations import best_deviations
from nccmodel.results.verification import GAIN_TOLERANCE, turnover, verify, whole_unit_gains

CHECKED = "Profits are not known to be concave, so best responses were checked as well."


def _vanishing_market(problem: Problem, assessment: Assessment, tol: float) -> str | None:
    """A market whose price is so high that costs pass for rounding, and whose sellers' markups match it.

    The residual, which is relative to the price, can be made small there just by selling ever less.
    """
    game, markups, x = problem.game, problem.markups, assessment.point.x
    if game.linear_prices or np.isfinite(top := problem.price(0 * x)).all():
        return None
    demand, close = x[problem["demand"]], max(1e-6, 100 * tol)
    with np.errstate(all="ignore"):
        lerner = (
            problem.steepness(x) * (x[markups.span] - markups.contract) / problem.price(x)[markups.market]
        )
        pinned = sum_by(markups.market, (x[markups.span] > 0) & (np.abs(lerner - 1) > close), len(demand)) > 0
        drifts = np.abs(game.prices.elasticity(demand) - game.prices.elasticity(demand / 1000)) > close
    vanishing = (
        np.isinf(top)
        & (demand > 0)
        & ~pinned
        & ~drifts
        & (sum_by(markups.market, markups.contract > 0, len(demand)) == 0)
    )
    return (
        game.names["markets"][vanishing.argmax()] if vanishing.any() and not game.settings.arbitrage else None
    )


def objection(
    problem: Problem, assessment: Assessment, tol: float, notes: list[str], seconds: float = np.inf
) -> str | None:
    """Why the point is no equilibrium, or None. Adds to `notes` what more than the residual was checked."""
    allowed = 0.0 if assessment.integer else tol
    if not assessment.residual <= allowed:
        place = worst_place(problem, assessment)
        return (
            f"the residual is {assessment.residual:.2g}, above the tolerance {allowed:g}. "
            f"It is worst for {place}"
        )
    if not assessment.integer and (market := _vanishing_market(problem, assessment, tol)) is not None:
        return (
            f"sales in market {market!r} shrink towards 0 as its price grows without bound, "
            "so its sellers have "
            "no optimum. Give it more sellers, or a curve that is more elastic at small quantities"
        )
    doubtful = np.flatnonzero(doubtful_markups(problem))
    sampled_only = not all(joint.is_quadratic for joint in problem.game.joint)
    if not doubtful.size and not sampled_only:
        return None
    notes.append(CHECKED)
    scales, markups, owners = estimate_scales(problem), problem.markups, problem.game.names["owners"]
    if assessment.integer:
        gains = whole_unit_gains(problem, assessment, scales, doubtful)
        worst, where = int(gains.argmax()), ""
        if gains[worst] <= 0:
            return None
    else:
        allowed = max(GAIN_TOLERANCE, 10 * tol)
        lure = np.zeros(len(markups.market))
        if doubtful.size:
            lure[doubtful] = best_deviations(problem, assessment.point, scales, doubtful)[1]
        if (
            not sampled_only
            and (lure <= allowed * turnover(problem, assessment, scales)[markups.owner]).all()
        ):
            return None
        if verification := verify(problem, assessment, allowed, seconds):
            return None
        gains, worst = verification.gains.to_numpy(), int(verification.relative_gains.fillna(np.inf).argmax())
        market = markups.market[np.where(markups.owner == worst, lure, -np.inf).argmax()]
        where = f", most of all in market {problem.game.names['markets'][market]!r}"
    if np.isnan(gains[worst]):
        return (
            f"the first-order conditions hold, but the best response of firm {owners[worst]!r} could "
            "not be computed"
        )
    return (
        f"the first-order conditions hold, but firm {owners[worst]!r} gains {gains[worst]:.6g} by a "
        "large deviation"
        f"{where}. Its profit is not concave, and the game may have no equilibrium"
    )
