"""From a solver's quantities to an assessed point, with a few Newton steps if it came close."""

from __future__ import annotations

import numpy as np

from nccmodel.algebra.kkt import newton_system
from nccmodel.algebra.multipliers import infer_multipliers
from nccmodel.algebra.polish import polish
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment, assess
from nccmodel.problem.scales import Scales


def refine_point(
    problem: Problem, scales: Scales, x: Array, tol: float, max_move: float, weighted: bool = False
) -> tuple[Assessment, list[str]]:
    """The steps count only if they move sales by at most `max_move`, so that they cannot hide a failed solve.

    Moves are shares of each market's size: the largest, or if `weighted` their mean by the money at stake.
    """
    with np.errstate(all="ignore"):
        x = np.nan_to_num(x, posinf=0, neginf=0)
        raw = assess(problem, infer_multipliers(problem, x, scales))
        if max_move == 0 or raw.residual == 0:
            return raw, []
        system, sales = newton_system(problem, scales), problem["sales"]
        size = np.maximum(raw.point.x, scales.quantity / 10)[problem["demand"]][problem.game.edge_market]
        money = size * scales.price[sales]
        for near in (1e-7, 1e-5, 1e-3):
            polished, steps = polish(system, infer_multipliers(problem, x, scales, near), tol / 100, 12, near)
            move = np.abs(polished.point.x - x)[sales] / size
            moved = np.sqrt(move**2 @ money / money.sum()) if weighted and len(move) else move.max(initial=0)
            if polished.residual <= tol and moved <= max_move:
                note = (
                    f"{steps} active-set Newton step{'s' * (steps != 1)} finished the solver's point, "
                    "moving no sale by more "
                    f"than {move.max(initial=0):.0e} of its market."
                )
                return polished, [note]
    return raw, []
