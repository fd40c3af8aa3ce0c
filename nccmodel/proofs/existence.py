"""Games that provably have no equilibrium, refused with the cause."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Problem
from nccmodel.proofs.feasibility import check_feasible, check_minimums, check_spare_supply, check_supplied
from nccmodel.proofs.unbounded import check_bounded
from nccmodel.tables.table import Faults

# Up to this many variables the LPs are quick beside a solve. Larger games get them only after a failure.
SMALL = 2000
# A formula is isoelastic if its elasticity agrees to this many digits at all these quantities.
_DIGITS, _SAMPLES = 12, np.geomspace(1e-9, 1e9, 19)


def check_existence(
    problem: Problem, integer: bool = False, thorough: bool = False, deadline: float = np.inf
) -> None:
    """Raise InputError with the cause. Unless `thorough`, large games are spared the LPs.

    An LP that has not ended by the `deadline`, on the clock of time.perf_counter, finds no fault.
    """
    faults, affordable = Faults(), thorough or len(problem.lower) <= SMALL
    check_minimums(problem, faults)
    faults.raise_if_any()
    if affordable:
        check_feasible(problem, deadline)
    if problem.unknown_terms:  # the proofs below know only of prices, costs and markups
        return
    is_smooth = not problem.game.demand.has_kinks.any()
    with np.errstate(all="ignore"):
        if is_smooth and not integer and not problem.game.linear_prices:  # whole units have a least sale
            _check_isoelastic(problem, faults)
            check_spare_supply(problem, faults)
        check_bounded(problem, faults, affordable, deadline)
        if is_smooth and thorough and not integer:
            check_supplied(problem, faults, deadline)
    faults.raise_if_any()


def _elasticities(problem: Problem) -> Array:
    """Of the isoelastic markets, and of formulas that are so in all but name; NaN for others."""
    prices = problem.game.prices
    elasticity = np.abs(prices.parameter("elasticity", np.nan))
    if (formulas := np.flatnonzero(prices.has("formula"))).size:
        sampled = prices.take(formulas).elasticity(_SAMPLES[:, None] * np.ones(len(formulas)))
        is_constant = np.ptp(sampled, axis=0) < 10.0**-_DIGITS
        elasticity[formulas] = np.where(is_constant, sampled[0].round(_DIGITS), np.nan)
    return elasticity


def _check_isoelastic(problem: Problem, faults: Faults) -> None:
    """Each seller's share stays below |elasticity| / conduct, so those ceilings must add up to over 1.

    That holds only while a sale costs its seller something, and nothing forces it.
    """
    game, markups = problem.game, problem.markups
    count, elasticity = game.count("markets"), _elasticities(problem)
    selling = ~problem.closed[markups.span]
    ceilings = sum_by(
        markups.market, np.where(selling, elasticity[markups.market] / markups.conduct, 0), count
    )
    hedged = sum_by(markups.market, selling & (markups.contract > 0), count) > 0
    committed = game.by_market(problem.lower[problem["sales"]] != 0) > 0
    stuck = (elasticity > 0) & (ceilings > 0) & (ceilings <= 1) & ~hedged & ~committed
    if not stuck.any() or game.has_buyers or any(part.may_reward_sales(game) for part in game.parts):
        return
    if (problem.marginal_costs(np.zeros(len(problem.lower))) < 0).any():
        return
    sellers = sum_by(markups.market, selling, count)

    def describe(market: int) -> str:
        who = (
            "a monopoly has no optimum"
            if sellers[market] == 1
            else f"{sellers[market]:.0f} sellers have no equilibrium"
        )
        return (
            f"with isoelastic demand of elasticity {elasticity[market]:g}, {who}: selling less always pays. "
            f"Give an elasticity above {elasticity[market] / ceilings[market]:.4g} in size, more sellers, "
            "a lower conduct, or a linear curve"
        )

    faults.rows(game.timed["markets"], stuck, "", describe)
