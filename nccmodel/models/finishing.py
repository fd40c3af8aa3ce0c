"""From a solver's values to an assessed point, with a few Newton steps if it came close."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.mcp.natural_residual import lowest_residual
from nccmodel.mcp.polish import polish
from nccmodel.parts.additions import VALUES
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, assess
from nccmodel.problem.scales import Scales

_NEAR = (1e-7, 1e-5, 1e-3)  # of its size, for each try: a variable this near a bound starts on it
_STEPS = 12
_SPARE_DIGITS = 100  # Newton's last step usually gives these for free
_LEAST_MARKET = 0.1  # of its natural size: moves in a market that is all but empty are measured against this


@dataclass(frozen=True)
class Allowance:
    """How far the steps may move sales, as shares of their markets, so that they hide no failed solve."""

    move: float
    on_average: bool = False  # by the money at stake, and not for each sale


def finish(
    problem: Problem,
    scales: Scales,
    x: Array,
    y: Array | None,
    tol: float,
    allowance: Allowance,
    deadline: float = math.inf,
) -> tuple[Assessment, list[str]]:
    """The point, and a note if steps were taken. The solver's multipliers `y` are only a first guess."""
    x = np.nan_to_num(x, posinf=0, neginf=0)
    # With rows of its own a game needs an LP for this, which cannot resolve periods of very unlike weight.
    inferred = cache(lambda near: infer_multipliers(problem, x, scales, near))
    given = [] if y is None or problem.only_totals else [Point(x, y)]

    def starts() -> Iterator[tuple[Point, float]]:
        yield from ((point, near) for point in given for near in _NEAR)
        yield from ((inferred(near if problem.only_totals else _NEAR[0]), near) for near in _NEAR)

    with np.errstate(all="ignore"):
        raw = assess(problem, given[0] if given else infer_multipliers(problem, x, scales))
        if allowance.move and raw.residual:
            system = newton_system(problem, scales)
            for start, near in starts():
                polished, steps = polish(system, start, tol / _SPARE_DIGITS, _STEPS, near, deadline)
                largest, mean = _moves(problem, scales, x, polished.point.x)
                if polished.residual <= tol and (mean if allowance.on_average else largest) <= allowance.move:
                    return polished, [_note(steps, largest)]
                if time.perf_counter() > deadline:
                    return raw, []
        if given and raw.residual > tol and time.perf_counter() < deadline:
            raw = lowest_residual(raw, assess(problem, inferred(_NEAR[0])))
    return raw, []


def _moves(problem: Problem, scales: Scales, old: Array, new: Array) -> tuple[float, float]:
    """The largest move of a sale, and their root mean square by the money at stake."""
    sales = problem["sales"]
    if not problem.game.count("edges"):
        return 0.0, 0.0
    size = np.maximum(old, _LEAST_MARKET * scales.quantity)[problem["demand"]][problem.game.edge_market]
    move, money = np.abs(new - old)[sales] / size, size * (scales.price * problem.weight)[sales]
    largest = move.max()
    if problem.game.additions:  # the user's own variables are held to the same share of their size
        own = problem[VALUES]
        own_size = np.maximum(np.abs(old), _LEAST_MARKET * scales.quantity)[own]
        largest = (np.abs(new - old)[own] / own_size).max(initial=largest)
    return float(largest), float(np.sqrt(move**2 @ money / money.sum()))


def _note(steps: int, move: float) -> str:
    return (
        f"{steps} active-set Newton step{'s' * (steps != 1)} finished the solver's point, "
        f"moving no sale by more than {move:.0e} of its market."
    )
