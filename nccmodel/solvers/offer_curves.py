"""How much each of many sellers offers: the q in [lower, upper] with cost'(q) + steepness q = offer."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.families import CURVED_COSTS
from nccmodel.maths.functions import Array, Functions

_LAST_DIGIT = 4e-16  # two roundings of a float, as a share of it
_HUGE, _TINY = 1e150, 1e-300  # the ends of a bracket: the first can still be squared
_SMALL_EXCESS = 1e-6  # of the margin. Where a cost is nearly vertical, a short step alone proves no root
_PURE_NEWTON_STEPS = 8  # after these every other step halves the bracket, which bounds the work
_MOST_STEPS = 200
_WIDEST_RATIO = 1e-12  # of a bracket's ends: halving in the order of floats would first try 1e-150


def float_midpoint(low: Array, high: Array) -> Array:
    """Halfway in the order of floats, so that 64 halvings close any bracket of numbers >= 0."""
    a, b = (low + 0.0).view(np.int64), (high + 0.0).view(np.int64)
    return (a + (b - a) // 2).view(float)


class OfferCurves:
    """A closed form where the cost is quadratic, and a scalar root elsewhere, where lower is at least 0."""

    def __init__(self, cost: Functions, lower: Array, upper: Array) -> None:
        self.lower: Array | float = lower if lower.any() else 0.0  # a plain 0 is quicker on many edges
        self.capped = np.flatnonzero(np.isfinite(upper))
        self.cap = upper[self.capped]
        zero = np.zeros(cost.size)
        self.base, self.curvature = cost(zero, 1), cost(zero, 2)
        self.curved = curved = np.flatnonzero(cost.has(*CURVED_COSTS) & (upper > lower))
        self.roots = _Roots(cost.take(curved), lower[curved], upper[curved]) if curved.size else None
        self.curvature[curved] = 0
        self.curvature[upper == lower] = 0
        self._steepness, self._inverse_slope = zero, zero

    def __call__(self, offer: Array, steepness: Array, barrier: Array | None = None) -> tuple[Array, Array]:
        """Quantities, and their derivatives by the offer. A `barrier` smooths the kinks."""
        if steepness is not self._steepness:  # with linear prices it is the same at every call
            self._steepness, self._inverse_slope = steepness, 1 / (steepness + self.curvature)
        inverse_slope, free = self._inverse_slope, offer - self.base
        free *= inverse_slope
        if barrier is None:
            quantity, inside = self._clipped(free, out=free)
            slope = inverse_slope * inside
        else:
            quantity, share = self._smoothed(free, 4 * barrier * inverse_slope)
            slope = inverse_slope * share
        if self.roots is not None:
            rows = self.curved
            weight = np.zeros(len(rows)) if barrier is None else barrier[rows]
            quantity[rows], slope[rows] = self.roots(offer[rows], steepness[rows], weight)
        return quantity, slope

    def _clipped(self, free: Array, out: Array | None = None) -> tuple[Array, Array]:
        """The quantities within their bounds, and which lie strictly between them."""
        inside = free > self.lower
        inside[self.capped] &= free[self.capped] < self.cap
        quantity = np.fmax(free, self.lower, out=out)
        quantity[self.capped] = np.minimum(quantity[self.capped], self.cap)
        return quantity, inside

    def _smoothed(self, free: Array, width: Array) -> tuple[Array, Array]:
        """The clipped quantities with both kinks smoothed, and their derivatives by the free ones."""
        quantity, _ = self._clipped(free)
        lift, rising = _smoothed_kink(free - self.lower, width)
        drop, falling = _smoothed_kink(free[self.capped] - self.cap, width[self.capped])
        between = free > self.lower
        between[self.capped] &= ~(free[self.capped] > self.cap)
        lift[self.capped] -= drop
        rising[self.capped] -= falling
        return quantity + lift, between + rising


def _smoothed_kink(value: Array, width: Array) -> tuple[Array, Array]:
    """What smoothing adds to max(value, 0) and to its derivative, kept apart so that no digits cancel."""
    root = np.sqrt(value * value + width)
    added = width / (root + np.abs(value)) / 2
    return added, np.where(value > 0, -added, added) / root


class _Roots:
    """Newton's method inside a bracket, from the last roots found."""

    def __init__(self, cost: Functions, lower: Array, upper: Array) -> None:
        self.cost, self.lower, self.upper = cost, lower, upper
        self.first_marginal_cost, self.last = cost(lower, 1), lower

    def __call__(self, offer: Array, steepness: Array, barrier: Array) -> tuple[Array, Array]:
        cost, lower, upper, smooth = self.cost, self.lower, self.upper, barrier.any()

        def excess(q: Array) -> Array:
            value = cost(q, 1) + steepness * q - offer
            return value + barrier * (1 / (upper - q) - 1 / (q - lower)) if smooth else value

        def rate(q: Array) -> Array:
            value = cost(q, 2) + steepness
            return value + barrier * (1 / (upper - q) ** 2 + 1 / (q - lower) ** 2) if smooth else value

        margin = offer - self.first_marginal_cost - np.where(lower > 0, steepness * lower, 0)
        reach = np.fmax(margin / steepness, 0) + (np.sqrt(barrier / steepness) if smooth else 0)
        low, high = lower, np.fmin(np.fmin(upper, lower + reach), _HUGE)
        idle = ~(margin > 0) & (not smooth)
        full = ~idle & (high == upper) & (excess(high) <= 0)
        done = at_bound = idle | full
        q = np.where((self.last > low) & (self.last < high), self.last, (low + high) / 2)
        for step in range(_MOST_STEPS):
            value = excess(q)
            low, high = np.where(value < 0, q, low), np.where(value < 0, high, q)
            guess = q - value / rate(q)
            settled = (np.abs(guess - q) <= _LAST_DIGIT * q) & (np.abs(value) <= _SMALL_EXCESS * abs(margin))
            done = done | settled | (high - low <= _LAST_DIGIT * high) | (value == 0) | (high < _TINY)
            if done.all():
                break
            q = np.where(done, q, _next_trial(guess, low, high, step))
        self.last = q
        slope = np.where(at_bound, 0, np.nan_to_num(1 / rate(q)))
        return np.where(idle, lower, np.where(full, upper, q)), slope


def _next_trial(guess: Array, low: Array, high: Array, step: int) -> Array:
    """Newton's guess if it lies in the bracket; else its middle, by value and by order of floats in turn."""
    trusted = (guess > low) & (guess < high) & (step < _PURE_NEWTON_STEPS or step % 2 == 1)
    by_value = step % 4 == 1
    halfway = (low + high) / 2 if by_value else float_midpoint(np.fmax(low, _WIDEST_RATIO * high), high)
    return np.where(trusted, guess, halfway)
