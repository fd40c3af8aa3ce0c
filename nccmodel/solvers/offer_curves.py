"""How much each of many sellers offers: the q in [lower, upper] with cost'(q) + steepness q = offer."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.families import CURVED_COSTS
from nccmodel.maths.functions import Array, Functions


def float_midpoint(low: Array, high: Array) -> Array:
    """Halfway in the order of floats, so that 64 halvings close any bracket of numbers >= 0."""
    a, b = (low + 0.0).view(np.int64), (high + 0.0).view(np.int64)
    return (a + (b - a) // 2).view(float)


class OfferCurves:
    """A closed form where the cost is quadratic, and a scalar root elsewhere."""

    def __init__(self, cost: Functions, upper: Array) -> None:
        self.upper = upper
        self.capped = np.flatnonzero(np.isfinite(upper))
        zero = np.zeros(cost.size)
        self.base, self.curvature = cost(zero, 1), cost(zero, 2)
        self.curved = np.flatnonzero(cost.has(*CURVED_COSTS) & (upper > 0))
        self.curved_cost = cost.take(self.curved) if self.curved.size else None
        self.curvature[self.curved] = 0
        self.curvature[upper == 0] = 0
        self._steepness, self._give = zero, zero
        self._last_roots = np.zeros(len(self.curved))

    def __call__(self, offer: Array, steepness: Array, barrier: Array | None = None) -> tuple[Array, Array]:
        """Quantities, and their derivatives by the offer. A `barrier` rounds off the corners."""
        if steepness is not self._steepness:  # with linear prices it is the same at every call
            self._steepness, self._give = steepness, 1 / (steepness + self.curvature)
        give, free = self._give, offer - self.base
        free *= give
        upper = self.upper[self.capped]
        if barrier is None:
            slope = give * (free > 0)
            quantity = np.fmax(free, 0, out=free)
            slope[self.capped] *= quantity[self.capped] < upper
            quantity[self.capped] = np.minimum(quantity[self.capped], upper)
        else:
            width = 4 * barrier * give
            quantity, slope = _smooth_positive(free, width)
            above, above_slope = _smooth_positive(free[self.capped] - upper, width[self.capped])
            below, below_slope = _smooth_positive(upper - free[self.capped], width[self.capped])
            # Each form keeps its digits on its own half of the interval.
            high = free[self.capped] > upper / 2
            negative, negative_slope = _smooth_positive(-free[self.capped], width[self.capped])
            quantity[self.capped] = np.where(high, upper - below + negative, quantity[self.capped] - above)
            slope[self.capped] = np.where(
                high, below_slope - negative_slope, slope[self.capped] - above_slope
            )
            slope *= give
        if self.curved_cost is not None:
            rows = self.curved
            weight = np.zeros(len(rows)) if barrier is None else barrier[rows]
            quantity[rows], slope[rows] = self._roots(self.curved_cost, offer[rows], steepness[rows], weight)
        return quantity, slope

    def _roots(self, cost: Functions, offer: Array, steepness: Array, barrier: Array) -> tuple[Array, Array]:
        """Newton's method inside a bracket, from the last roots found."""
        upper, smooth = self.upper[self.curved], barrier.any()

        def excess(q: Array) -> Array:
            value = cost(q, 1) + steepness * q - offer
            return value + barrier * (1 / (upper - q) - 1 / q) if smooth else value

        def rate(q: Array) -> Array:
            value = cost(q, 2) + steepness
            return value + barrier * (1 / (upper - q) ** 2 + 1 / q**2) if smooth else value

        margin = offer - self.base[self.curved]
        ceiling = np.fmax(margin / steepness, 0) + (np.sqrt(barrier / steepness) if smooth else 0)
        low, high = np.zeros(len(offer)), np.fmin(np.fmin(upper, ceiling), 1e150)
        idle = ~(margin > 0) & (not smooth)
        full = ~idle & (high == upper) & (excess(high) <= 0)
        done = idle | full
        q = np.where((self._last_roots > 0) & (self._last_roots < high), self._last_roots, high / 2)
        for attempt in range(200):
            value = excess(q)
            low, high = np.where(value < 0, q, low), np.where(value < 0, high, q)
            guess = q - value / rate(q)
            done |= (np.abs(guess - q) <= 4e-16 * q) & (np.abs(value) <= 1e-6 * np.abs(margin))
            done |= (high - low <= 4e-16 * high) | (value == 0) | (high < 1e-300)
            if done.all():
                break
            inside = (guess > low) & (guess < high) & (attempt < 8 or attempt % 2 == 1)
            halfway = (
                (low + high) / 2 if attempt % 4 == 1 else float_midpoint(np.fmax(low, 1e-12 * high), high)
            )
            q = np.where(done, q, np.where(inside, guess, halfway))
        self._last_roots = q
        return np.where(idle, 0, np.where(full, upper, q)), np.where(
            idle | full, 0, np.nan_to_num(1 / rate(q))
        )


def _smooth_positive(value: Array, width: Array) -> tuple[Array, Array]:
    """max(value, 0) with its corner rounded, and its derivative, without cancellation."""
    root = np.sqrt(value * value + width)
    smooth = np.where(value > 0, value + root, width / (root - value)) / 2
    return smooth, smooth / root
