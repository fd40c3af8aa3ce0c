"""Leaving a point that meets the first-order conditions but that some firm would jump away from."""

from __future__ import annotations

import numpy as np

from nccmodel.algebra.kkt import newton_system
from nccmodel.algebra.multipliers import infer_multipliers
from nccmodel.algebra.polish import polish
from nccmodel.maths.groups import greatest_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import estimate_scales
from nccmodel.results.deviations import best_deviations
from nccmodel.solvers.method_interface import Options

ROUNDS = 40
NOTE = (
    "The method's own point was no best response, so firms took turns to deviate, "
    "and Newton steps finished that."
)


def after_best_responses(problem: Problem, assessment: Assessment, options: Options) -> Assessment | None:
    """In each round the firm with most to gain in each market deviates. None if the game has other rows."""
    game, point = problem.game, assessment.point
    if game.extensions or assessment.integer:
        return None
    scales, edges = estimate_scales(problem), np.arange(game.count("edges"))
    with np.errstate(all="ignore"):
        for _ in range(ROUNDS):
            best, gain = best_deviations(problem, point, scales, edges)
            gain = np.nan_to_num(gain)
            leading = np.flatnonzero(
                (gain > 0)
                & (gain == greatest_by(game.edge_market, gain, game.count("markets"))[game.edge_market])
            )
            if not leading.size or options.seconds_left <= 0:
                break
            movers = leading[np.unique(game.edge_market[leading], return_index=True)[1]]
            x = point.x.copy()
            x[movers] = best[movers]
            point = infer_multipliers(problem, x)
    return polish(newton_system(problem, scales), point, options.target, 12)[0]
