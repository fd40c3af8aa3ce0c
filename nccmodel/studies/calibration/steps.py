"""Gauss-Newton steps within bounds and a trust region. SciPy's bounded least squares finds each."""

from __future__ import annotations

import numpy as np
from scipy.linalg import svd
from scipy.optimize import brentq, lsq_linear

from nccmodel.maths.functions import Array
from nccmodel.studies.calibration.determined import Spectrum

_LEAST_DAMPING = 1e-7  # of each column's length: keeps still what the data cannot see


class LinearModel:
    """The errors near a position, as a straight function of the step from it."""

    def __init__(self, spectrum: Spectrum, errors: Array, lower: Array, upper: Array) -> None:
        """`lower` and `upper` bound the step."""
        self.matrix, self.errors = spectrum.reduced(errors)
        self.lower, self.upper, self._least = lower, upper, _LEAST_DAMPING * spectrum.lengths
        slope = self.matrix.T @ self.errors
        self.moves = ~spectrum.flat
        self._free = self.moves & ~((lower >= 0) & (slope > 0)) & ~((upper <= 0) & (slope < 0))
        left, self._values, _ = svd(self.matrix[:, self._free], full_matrices=False, lapack_driver="gesvd")
        self._pull = self._values * (left.T @ self.errors)

    def gain(self, step: Array) -> float:
        """The fall in the sum of squares that the model expects."""
        change = self.matrix @ step
        return float(-change @ (2 * self.errors + change))

    def step(self, radius: float) -> Array:
        step, moves = np.zeros(len(self.lower)), self.moves
        if not self._pull.any():
            return step
        for damping in (0.0, self._damping(radius)):
            matrix = np.vstack([self.matrix[:, moves], np.diag(np.hypot(self._least, damping)[moves])])
            size = np.linalg.norm(self.errors)  # the solver's tolerance is absolute
            target = np.append(-self.errors / size, np.zeros(moves.sum()))
            lengths = np.linalg.norm(matrix, axis=0)
            bounds = self.lower[moves] * lengths / size, self.upper[moves] * lengths / size
            found = lsq_linear(matrix / lengths, target, bounds, "bvls", tol=1e-12)
            inside = found.x * size / lengths
            step[moves] = np.choose(
                found.active_mask.astype(int) + 1, [self.lower[moves], inside, self.upper[moves]]
            )
            if np.linalg.norm(step) <= radius:
                return step
        return step * (radius / np.linalg.norm(step))

    def _damping(self, radius: float) -> float:
        """With which the step would be as long as the radius, if it met no further bound."""

        def excess(log_damping: float) -> float:
            return float(np.linalg.norm(self._pull / (self._values**2 + np.exp(2 * log_damping)))) - radius

        most = np.log(2 * np.linalg.norm(self._pull) / radius) / 2
        least = min(most, np.log(self._least.min()))
        return float(np.exp(brentq(excess, least, most, xtol=1e-2) if excess(least) > 0 else least))
