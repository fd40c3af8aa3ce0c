"""The tangent as one parameter moves one way, also from a corner, a tie or a zero capacity."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Point, Problem
from nccmodel.studies.derivatives.inputs import Moves
from nccmodel.studies.derivatives.tangents import EXACT, TIGHT, Factored, Linearised, Piece

_PIVOTS = 20  # rounds of guessing which variables leave their corners
_NOTICEABLE = 1e-8  # of the largest scaled change in a step
_NEWTON_STEPS = 6
_ONE = np.ones((1, 1))


@dataclass(frozen=True)
class Tangent:
    system: Factored
    step: Array
    kink: int | None = None  # a variable at a corner, for which the other way differs
    offset: float = 0.0  # how far from the result it had to be taken
    span: float = 0.0  # how far a limit's piece is known to reach


def tangent_at(conditions: Linearised) -> Tangent | None:
    """None if no tangent starts from this point and these multipliers."""
    forward = _tangent(conditions, _ONE)
    if forward is None or forward.kink is None or (backward := _tangent(conditions, -_ONE)) is None:
        return forward
    # A corner may only have pinned down multipliers, and then both ways agree.
    count, sizes = len(conditions.x), conditions.scales.quantity
    apart = np.abs(forward.step + backward.step)[:count] / sizes
    agree = apart.max() <= _NOTICEABLE * np.abs(forward.step[:count] / sizes).max()
    return replace(forward, kink=None) if agree else forward


def _tangent(conditions: Linearised, way: Array) -> Tangent | None:
    start, corner, count = conditions.piece, conditions.at_corner, len(conditions.x)
    inward = np.where(start.at_upper, -1.0, 1.0)
    bound_rate = np.where(start.at_upper, conditions.upper_rates @ way[0], conditions.lower_rates @ way[0])
    released, kink = np.zeros(count, bool), None
    for _ in range(_PIVOTS):
        system = conditions.factored(start.releasing(released))
        steps, solved = system.steps(way)
        if not np.isfinite(steps).all() or not (solved[0] or corner.any()):
            return None
        step, direct = steps[:, 0], conditions.direct @ way[0]
        pull = -inward * (direct + conditions.jacobian @ step)[:count] / conditions.scales.price
        overshoot = -inward * (step[:count] - bound_rate) / conditions.scales.quantity
        size = np.abs(steps / conditions.step_size).max()
        against = np.where(released, overshoot, pull) * corner
        noticeable = np.abs(against) > _NOTICEABLE * max(size, np.abs(pull[corner]).max(initial=0))
        if kink is None and noticeable.any():
            kink = int(noticeable.argmax())
        if not (wrong := noticeable & (against > 0)).any():
            return Tangent(system, _without_noise(conditions, step), kink) if solved[0] else None
        released ^= wrong
    return None


def _without_noise(conditions: Linearised, step: Array) -> Array:
    scaled = np.abs(step) / conditions.step_size[:, 0]
    return np.where(scaled > EXACT * scaled.max(), step, 0.0)


def followed_back(nearby: Tangent, distance: float, problem: Problem, moves: Moves) -> Tangent | None:
    """The tangent in `problem`, from that of a game whose parameter lies `distance` further on.

    The nearby game only says which bounds bind. None if that changes on the way back.
    """
    there, piece, count = nearby.system.conditions, nearby.system.piece, len(problem.lower)
    if (count, len(problem.b)) != (len(there.x), len(there.y)):
        return None
    both = np.concatenate([there.x, there.y]) - distance * nearby.step
    for _ in range(_NEWTON_STEPS):
        x = np.where(piece.at_lower, problem.lower, np.where(piece.at_upper, problem.upper, both[:count]))
        point = Point(x, both[count:])
        here = Linearised(problem, replace(there.assessment, point=point), moves, there.scales)
        unmet = np.concatenate([np.where(piece.held, 0, -here.gap), problem.row_errors(x)])
        if not np.isfinite(unmet).all():
            return None
        system = here.factored(piece)
        if (error := np.abs(unmet / here.condition_size[:, 0]).max()) <= 100 * EXACT:
            break
        both = np.concatenate(point) + system.solve(unmet)
    steps, solved = system.steps(_ONE)
    if not (error <= TIGHT and solved[0] and _is_on(piece, here, there)):
        return None
    return Tangent(system, _without_noise(here, steps[:, 0]), span=distance)


def _is_on(piece: Piece, here: Linearised, there: Linearised) -> bool:
    problem, outward = here.problem, 1.0 * piece.at_upper - piece.at_lower
    beyond = np.maximum(problem.lower - here.x, here.x - problem.upper) / there.scales.quantity
    pull = outward * here.gap / there.scales.price * (there.problem.lower < there.problem.upper)
    return bool(max(beyond.max(), pull.max()) <= TIGHT)
