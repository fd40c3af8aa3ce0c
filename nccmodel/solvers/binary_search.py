"""The paper's nested search in its continuous form, on all separable markets at once.

For a guess D of a market's total, each firm's first-order condition gives the quantity that it would
sell. If those add up to more than D the guess was too low. Price takers with flat costs jump from all to
nothing at one price, so the answer mixes the quantities at the two ends of the last bracket.
"""

from __future__ import annotations

import numpy as np

from nccmodel.algebra.kkt import newton_system
from nccmodel.algebra.multipliers import infer_multipliers
from nccmodel.algebra.polish import polish
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem
from nccmodel.problem.properties import separable_costs
from nccmodel.problem.residual import assess
from nccmodel.problem.scales import estimate_scales
from nccmodel.solvers.method_interface import Options, Outcome, Trace
from nccmodel.solvers.offer_curves import OfferCurves, float_midpoint

_SMALLEST, _LARGEST = 1e-40, 1e40


def solve(problem: Problem, options: Options) -> Outcome:
    game, market, trace = problem.game, problem.game.edge_market, Trace(options)
    supply = OfferCurves(
        separable_costs(game),
        np.minimum(problem.upper[problem["sales"]], problem.upper[problem["total"]][game.edge_firm]),
    )

    def offered(demand: Array) -> Array:
        steepness = game.conduct * -game.prices(demand, 1)[market] + 0.0
        sales, _ = supply(game.prices(demand)[market] + steepness * game.contract, steepness)
        return np.minimum(sales, 2 * demand[market])  # enough to show that the guess is too low

    with np.errstate(all="ignore"):
        low, high = np.zeros(game.count("markets")), np.full(game.count("markets"), _LARGEST)
        while options.seconds_left > 0:
            guess = float_midpoint(np.maximum(low, _SMALLEST), high)
            if not (searching := (guess > low) & (guess < high)).any():
                break
            too_low = game.by_market(offered(guess)) > guess
            low, high = np.where(searching & too_low, guess, low), np.where(searching & ~too_low, guess, high)
            trace.add(bracket=float(((high - low) / high)[low > 0].max(initial=1.0 * (not low.any()))))
        more, less = offered(low), offered(high)
        above, below = game.by_market(more) - low, game.by_market(less) - low
        weight = np.nan_to_num(below / (below - above)).clip(0, 1)[market]
        x = np.zeros(len(problem.lower))
        x[problem["sales"]] = np.where(low[market] > 0, less + weight * (more - less), 0)
        best = assess(problem, infer_multipliers(problem, x))
        if best.residual > options.target and options.seconds_left > 0:
            polished, _ = polish(
                newton_system(problem, estimate_scales(problem)), best.point, options.target, 3
            )
            best = min(best, polished, key=lambda assessment: assessment.residual)
    trouble = "no total matches what the firms would then sell"
    return Outcome(best, len(trace.rows), trace=trace.rows, trouble=trouble)
