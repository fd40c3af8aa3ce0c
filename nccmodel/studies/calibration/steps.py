"""Gauss-Newton steps within bounds and a trust region. SciPy's bounded least squares finds each.

SciPy's own outer loops are not used: dogbox stalls where a step points out of a bound that the gradient
leaves, and trf only creeps up to a bound, where conduct often lies.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq, lsq_linear

from nccmodel.maths.functions import Array
from nccmodel.studies.calibration.identifiability import Spectrum, singular_values

_LEAST_DAMPING = 1e-7  # of each column's length: keeps still what the data cannot see


class LinearModel:
    """The errors near a position, as a straight function of the step from it."""

    def __init__(self, spectrum: Spectrum, errors: Array, lower: Array, upper: Array) -> None:
        """`lower` and `upper` bound the step."""
        self.matrix, self.errors = spectrum.reduced(errors)
        self.lower, self.upper, self._least = lower, upper, _LEAST_DAMPING * spectrum.lengths
        slope, self._moves = self.matrix.T @ self.errors, ~spectrum.flat
        free = self._moves & ~((lower >= 0) & (slope > 0)) & ~((upper <= 0) & (slope < 0))
        left, self._values, self._right = singular_values(self.matrix[:, free])
        self._pull, self._room = -self._values * (left.T @ self.errors), (lower[free], upper[free])

    def gain(self, step: Array) -> float:
        """The fall in the sum of squares that the model expects."""
        change = self.matrix @ step
        return float(-change @ (2 * self.errors + change))

    def step(self, radius: float) -> Array:
        """No parameter moves further than the radius."""
        step, moves = np.zeros(len(self.lower)), self._moves
        if not self._pull.any():
            return step
        lower, upper = self.lower[moves].clip(-radius), self.upper[moves].clip(max=radius)
        damping = np.hypot(self._least[moves], self._damping(radius))
        matrix = np.vstack([self.matrix[:, moves], np.diag(damping)])
        size = np.linalg.norm(self.errors)
        units = size / np.linalg.norm(matrix, axis=0)  # the solver's tolerance is absolute
        target = np.append(-self.errors / size, np.zeros(len(units)))
        found = lsq_linear(matrix * (units / size), target, (lower / units, upper / units), "bvls", tol=1e-12)
        step[moves] = np.choose(found.active_mask.astype(int) + 1, [lower, found.x * units, upper])
        return step

    def _damping(self, radius: float) -> float:
        """With which a step would just reach the radius. It holds back what the data says least about."""

        def excess(log_damping: float) -> float:
            step = self._pull / (self._values**2 + np.exp(2 * log_damping)) @ self._right
            return float(np.abs(step.clip(*self._room)).max()) - radius

        most = np.log(2 * np.linalg.norm(self._pull) / radius) / 2
        least = min(most, np.log(self._least.min()))
        return float(np.exp(brentq(excess, least, most, xtol=1e-2))) if excess(least) > 0 else 0.0
