"""Accurate solutions from an approximate solver, by the generalised conjugate residual method (GCR)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.maths.functions import Array

Operator = Callable[[Array], Array]


def refined(
    apply: Operator, precondition: Operator, rhs: Array, accuracy: float, steps: int
) -> tuple[Array, float]:
    """Solve apply(x) = rhs, which `precondition` does roughly. Returns x and its relative error."""
    if not (size := float(np.sqrt(rhs @ rhs))):
        return np.zeros(len(rhs)), 0.0
    solution = precondition(rhs)
    residual = rhs - apply(solution)
    errors = [float(np.sqrt(residual @ residual)) / size]
    searched: list[tuple[Array, Array]] = []
    patience = SETTINGS.krylov_patience
    while errors[-1] > accuracy and len(searched) < steps:
        if len(errors) > patience and errors[-1] > errors[-1 - patience] / 2:
            break
        direction = precondition(residual)
        image = apply(direction)
        for earlier, its_image in searched:
            overlap = image @ its_image
            direction -= overlap * earlier
            image -= overlap * its_image
        if not 0 < (length := np.sqrt(image @ image)) < np.inf:
            break
        direction /= length
        image /= length
        searched.append((direction, image))
        amount = image @ residual
        solution += amount * direction
        residual -= amount * image
        errors.append(float(np.sqrt(residual @ residual)) / size)
    return solution, errors[-1]
