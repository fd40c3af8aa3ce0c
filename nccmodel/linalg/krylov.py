"""Accurate solutions from an approximate solver, by generalised conjugate residuals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nccmodel.maths.functions import Array

Operator = Callable[[Array], Array]
_PATIENCE = 4  # steps over which the error must halve, or rounding has the last word


def refined(apply: Operator, guess: Operator, rhs: Array, accuracy: float, steps: int) -> tuple[Array, float]:
    """Solve apply(x) = rhs, where `guess` roughly inverts `apply`. Returns x and its relative error."""
    if not (size := float(np.sqrt(rhs @ rhs))):
        return np.zeros(len(rhs)), 0.0
    solution = guess(rhs)
    left = rhs - apply(solution)
    errors = [float(np.sqrt(left @ left)) / size]
    searched: list[tuple[Array, Array]] = []
    while errors[-1] > accuracy and len(searched) < steps:
        if len(errors) > _PATIENCE and errors[-1] > errors[-1 - _PATIENCE] / 2:
            break
        direction = guess(left)
        effect = apply(direction)
        for earlier, its_effect in searched:
            overlap = effect @ its_effect
            direction -= overlap * earlier
            effect -= overlap * its_effect
        if not 0 < (length := np.sqrt(effect @ effect)) < np.inf:
            break
        direction /= length
        effect /= length
        searched.append((direction, effect))
        amount = effect @ left
        solution += amount * direction
        left -= amount * effect
        errors.append(float(np.sqrt(left @ left)) / size)
    return solution, errors[-1]
