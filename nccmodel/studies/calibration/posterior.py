"""How well the parameters are known: their distribution if the results were linear in them near the fit.

For a step d from the fit, the data's errors are e + J d, and the priors' z-scores are z + P d. Both are in
standard deviations, so between the bounds the density is exp(-(|e + J d|^2 + |z + P d|^2) / 2).
Steps are measured in the search's units.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import log_ndtr, ndtri_exp

from nccmodel.maths.functions import Array
from nccmodel.studies.calibration.identifiability import Spectrum
from nccmodel.studies.calibration.objective import Objective
from nccmodel.studies.calibration.ranges import AT_BOUND

_FINAL_ACCURACY = 1e-12  # of the derivatives that say what is determined
_HOPELESS = 10.0  # a standard error of this many sizes leaves a parameter as good as undetermined
_LEAST_NOISE = 1e-12  # of all that was observed: a perfect fit is drawn as one with this much noise
_SWEEPS = 30  # of the Gibbs sampler; the tests compare its draws with those of rejection sampling
_LEAST_CURVATURE = 1e-6  # a density that is flat along a direction is drawn as a very wide normal one


class Posterior:
    def __init__(self, objective: Objective) -> None:
        best, ranges, priors = objective.best, objective.ranges, objective.priors
        self.values, self.ranges, self.priors = best.values, ranges, priors
        self.units = ranges.units(best.values)
        jacobian, self.jumps = objective.derivatives(best, _FINAL_ACCURACY, free_to_widen=True)
        self._data = Spectrum(jacobian[: objective.count])
        self._whole = Spectrum(jacobian) if priors.given.any() else self._data
        self._errors, self.flat = best.errors[: objective.count], self._data.flat
        self._at_lower, self._at_upper = np.abs(best.position - ranges.box) <= AT_BOUND
        self.at_bound = self._at_lower | self._at_upper

        self.spare = np.count_nonzero(objective.observed.weights) - self._data.rank
        self.noise_is_estimated = objective.stated_noise is None and self.spare > 0
        if priors.given.any() or objective.stated_noise is not None:
            self.noise = objective.noise
        else:
            self.noise = best.distance / self.spare**0.5 if self.spare > 0 else math.nan
        deviations = np.linalg.norm(self._whole.covariance_root, axis=0) * self.noise
        self.undetermined = self._whole.undetermined | ((deviations > _HOPELESS) & ~priors.given)
        unknown = self.undetermined | self.at_bound | self.jumps
        self.standard_errors = np.where(unknown, np.nan, deviations * self.units)

    def covariance(self) -> Array:
        scale = np.where(np.isnan(self.standard_errors), np.nan, self.noise * self.units)
        root = self._whole.covariance_root * scale
        return root.T @ root

    @cached_property
    def _quadratic(self) -> tuple[Array, Array, Array, Array]:
        """J and P, and the gradients J'e and P'z."""
        data, errors = (part / max(self.noise, _LEAST_NOISE) for part in self._data.reduced(self._errors))
        prior = self.priors.jacobian(self.units)
        prior_gradient = prior.T @ self.priors.z_scores(self.values)[self.priors.given]
        # At a minimum only a bound leaves a gradient. Any other is due to a kink, or to the tolerance.
        total = data.T @ errors + prior_gradient
        pressed = (self._at_lower & (total > 0)) | (self._at_upper & (total < 0))
        return data, prior, np.where(pressed, total, 0) - prior_gradient, prior_gradient

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        """Columns along which the density is about equally wide and independent, and who is held still."""
        data, prior, data_gradient, prior_gradient = self._quadratic
        widths = self.ranges.widths / self.units
        # Bounds narrow the density too: to a uniform one, or to an exponential one against a bound.
        narrowing = np.hypot(12**0.5 / widths, data_gradient + prior_gradient)
        matrix = np.vstack([data, prior, np.diag(narrowing)])
        # In these scales only a parameter without a prior or two bounds can seem hopeless.
        limit = np.fmin(np.where(np.isfinite(widths), widths, np.nan), self.priors.spreads / self.units)
        scales = np.fmax(limit, 1.0) * ~self.jumps
        triangle, order = qr(matrix * scales, mode="r", pivoting=True)
        count = int((np.abs(np.diag(triangle)) >= 1 / _HOPELESS).sum())
        directions = np.zeros((len(scales), count))
        if count:
            directions[order[:count]] = solve_triangular(triangle[:count, :count], np.eye(count))
        return directions * scales[:, None], np.isin(np.arange(len(scales)), order[count:])

    @property
    def held(self) -> Array:
        """The parameters that have no distribution to draw from, and so keep their fitted values."""
        return self._directions[1]

    def sample(self, count: int, random: np.random.Generator) -> Array:
        """Rows of values. Each is the end of its own Gibbs chain, so they are independent."""
        data, prior, data_gradient, prior_gradient = self._quadratic
        directions, ranges = self._directions[0].T, self.ranges
        # An estimated noise is uncertain too. Drawing it for each row makes the normal a Student's t.
        trust = (
            random.chisquare(self.spare, count) / self.spare if self.noise_is_estimated else np.ones(count)
        )
        data_curvature, prior_curvature = ((m @ directions.T).T @ (m @ directions.T) for m in (data, prior))
        data_slope, prior_slope = directions @ data_gradient, directions @ prior_gradient
        values, amounts = np.tile(self.values, (count, 1)), np.zeros((count, len(directions)))
        for _ in range(_SWEEPS):
            for k, move in enumerate(directions * self.units):
                slope = trust * (data_slope[k] + amounts @ data_curvature[k])
                slope += prior_slope[k] + amounts @ prior_curvature[k]
                curvature = (trust * data_curvature[k, k] + prior_curvature[k, k]).clip(_LEAST_CURVATURE)
                moved = np.flatnonzero(move)
                ends = [(end[moved] - values[:, moved]) / move[moved] for end in (ranges.lower, ranges.upper)]
                low, high = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1)
                step = _truncated_normal(-slope / curvature, curvature**-0.5, low, high, random)
                amounts[:, k] += step
                values = (values + step[:, None] * move).clip(ranges.lower, ranges.upper)
        return values


def _truncated_normal(
    mean: Array, spread: Array, low: Array, high: Array, random: np.random.Generator
) -> Array:
    """By the inverse of the distribution function, in logarithms and in the lower tail, where it is exact.

    scipy.stats.truncnorm does the same, but takes ten times as long for a call.
    """
    sign = np.where(low > mean, -1.0, 1.0)
    first, last = log_ndtr(np.sort(sign * (np.array([low, high]) - mean) / spread, axis=0))
    share = random.random(len(mean))
    standard = ndtri_exp(np.logaddexp(first + np.log(share), last + np.log1p(-share)))
    return (mean + sign * spread * standard).clip(low, high)
