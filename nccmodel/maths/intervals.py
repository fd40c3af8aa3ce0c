"""Interval arithmetic on arrays: each result holds every value that the operation takes on its operands.

Ends are rounded outwards by a share of their size, so an exact zero stays zero and signs survive. Ends may
be infinite. An operation covers the part of its operand on which it is defined, and gives NaN ends if there
is none. Call these with NumPy's warnings off.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from nccmodel.maths.expression import NUMPY, TANH_SLOPE, Maths, Program
from nccmodel.maths.functions import Array, Family, Functions

_LARGEST, _SMALLEST = np.finfo(float).max, np.finfo(float).tiny
# Arithmetic is right to half a unit in the last place, and NumPy's elementary functions to four units.
_ARITHMETIC_ERROR = np.finfo(float).eps
_FUNCTION_ERROR = 8 * _ARITHMETIC_ERROR


class Interval:
    """The numbers from `low` to `high`.

    `broken` marks where a pole or the edge of a domain may lie inside, so that slopes prove nothing.
    """

    __array_ufunc__ = None  # so that an array times an Interval comes here

    def __init__(self, low: Any, high: Any = None, broken: Any = False) -> None:
        self.low, self.high, self.broken = low, low if high is None else high, broken

    @property
    def least_size(self) -> Array:
        return np.maximum(np.maximum(self.low, -self.high), 0)

    @property
    def greatest_size(self) -> Array:
        return np.maximum(-self.low, self.high)

    @property
    def _ends(self) -> tuple[Any, ...]:
        return (self.low,) if self.high is self.low else (self.low, self.high)

    def within(self, least: Array | float, most: float) -> Interval:
        """Cut back to a range that the values are known to lie in."""
        return Interval(np.clip(self.low, least, most), np.clip(self.high, least, most), self.broken)

    def __neg__(self) -> Interval:
        return Interval(-self.high, None if self.high is self.low else -self.low, self.broken)

    def __add__(self, other: Any) -> Interval:
        other = _as_interval(other)
        return _outwards(self.low + other.low, self.high + other.high, self.broken | other.broken)

    def __sub__(self, other: Any) -> Interval:
        return self + -other

    def __mul__(self, other: Any) -> Interval:
        if other is self:
            return self**2
        other = _as_interval(other)
        corners = [np.multiply(a, b) for a in self._ends for b in other._ends]
        low, high = reduce(np.fmin, corners), reduce(np.fmax, corners)  # these pass over 0 * inf
        if np.isnan(low).any():
            zero = np.isnan(low) & ~np.isnan(self.low) & ~np.isnan(other.low)
            low, high = np.where(zero, 0.0, low), np.where(zero, 0.0, high)
        if (np.abs(high) < _SMALLEST).any():  # a product that underflows is still not zero
            positive = ((self.high > 0) & (other.high > 0)) | ((self.low < 0) & (other.low < 0))
            high = np.where(np.abs(high) < _SMALLEST, _SMALLEST * positive, high)
        if (np.abs(low) < _SMALLEST).any():
            negative = ((self.high > 0) & (other.low < 0)) | ((self.low < 0) & (other.high > 0))
            low = np.where(np.abs(low) < _SMALLEST, -_SMALLEST * negative, low)
        return _outwards(low, high, self.broken | other.broken)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Interval:
        return self * _reciprocal(_as_interval(other))

    def __rtruediv__(self, other: Any) -> Interval:
        return _reciprocal(self) * other

    def __pow__(self, exponent: Any) -> Interval:
        if isinstance(exponent, Interval) or exponent != round(exponent):
            return _real_power(self, _as_interval(exponent))
        if exponent < 0:
            return _reciprocal(self**-exponent)
        low, high = (self.low, self.high) if exponent % 2 else (self.least_size, self.greatest_size)
        least, most = np.power(low, exponent), np.power(high, exponent)
        return _outwards(
            least - _SMALLEST * (low < 0), most + _SMALLEST * (high > 0), self.broken, _FUNCTION_ERROR
        )

    def __rpow__(self, base: Any) -> Interval:
        return _real_power(_as_interval(base), self)


def _as_interval(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(np.asarray(value, float))


def _outwards(low: Any, high: Any, broken: Any, error: Any = _ARITHMETIC_ERROR) -> Interval:
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)  # what overflows is still finite
    return Interval(low - error * np.abs(low), high + error * np.abs(high), broken)


def _reciprocal(a: Interval) -> Interval:
    low, high = np.divide(1, a.high), np.divide(1, a.low)
    if (pole := np.logical_and(a.low <= 0, a.high >= 0)).any():
        low = np.where(pole & ((a.low < 0) | (a.high == 0)), -np.inf, low)
        high = np.where(pole & ((a.high > 0) | (a.low == 0)), np.inf, high)
    return _outwards(low, high, a.broken | pole, _FUNCTION_ERROR)


def _not_negative(a: Interval) -> Interval:
    """The part on which roots and logarithms are defined."""
    low = np.where(a.high < 0, np.nan, np.abs(np.maximum(a.low, 0)))
    return Interval(low, np.where(a.high < 0, np.nan, np.abs(a.high)), a.broken | (a.low < 0))


def _real_power(base: Interval, exponent: Interval) -> Interval:
    base = _not_negative(base)
    corners = [np.power(a, b) for a in base._ends for b in exponent._ends]
    low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
    # A derivative's exponent is itself rounded, which moves the power in proportion to its logarithm.
    logarithm = np.maximum(*(np.abs(np.log(np.clip(end, _SMALLEST, _LARGEST))) for end in (low, high)))
    broken = base.broken | exponent.broken | ((base.low == 0) & (exponent.low <= 0))
    high = high + _SMALLEST * (base.high > 0)
    return _outwards(low, high, broken, _FUNCTION_ERROR + _ARITHMETIC_ERROR * logarithm)


def _rising(function: Callable[[Any], Any], a: Interval) -> Interval:
    return _outwards(function(a.low), function(a.high), a.broken, _FUNCTION_ERROR)


def _positive(low: Any, high: Any, broken: Any) -> Interval:
    """Values above 0 that may have underflowed."""
    return _outwards(np.where(low < _SMALLEST, 0.0, low), high + _SMALLEST, broken, _FUNCTION_ERROR)


def _tanh_slope(a: Interval) -> Interval:
    slope = NUMPY[TANH_SLOPE]
    return _positive(slope(a.greatest_size), slope(a.least_size), a.broken).within(0, 1)


def _wave(function: Callable[[Any], Any], crest: float, a: Interval) -> Interval:
    """A sine wave that is 1 at `crest`."""
    turns = (a - crest) / (2 * math.pi)
    doubt = _FUNCTION_ERROR * (1 + turns.greatest_size)  # pi is rounded too

    def passes(phase: float) -> Array:
        return np.floor(turns.high - phase + doubt) >= np.ceil(turns.low - phase - doubt)

    first, last = function(a.low), function(a.high)
    low = np.where(passes(0.5), -1.0, np.minimum(first, last))
    high = np.where(passes(0.0), 1.0, np.maximum(first, last))
    return _outwards(low, high, a.broken, _FUNCTION_ERROR).within(-1, 1)


INTERVALS: Maths = {
    "exp": lambda a: _positive(np.exp(a.low), np.exp(a.high), a.broken),
    "log": lambda a: _rising(np.log, _not_negative(a)),
    "log10": lambda a: _rising(np.log10, _not_negative(a)),
    "sqrt": lambda a: _rising(np.sqrt, _not_negative(a)),
    "tanh": lambda a: _rising(np.tanh, a).within(-1, 1),
    TANH_SLOPE: _tanh_slope,
    "atan": lambda a: _rising(np.atan, a),
    "sin": lambda a: _wave(np.sin, math.pi / 2, a),
    "cos": lambda a: _wave(np.cos, 0.0, a),
}


@lru_cache(maxsize=1024)
def _derivatives(family: Family, highest: int) -> Program:
    return Program([family.expr(order) for order in range(highest + 1)])


def enclose(functions: Functions, x: Interval, highest: int) -> Sequence[Interval]:
    """Each row's function over its interval, and its derivatives up to the `highest` order."""
    size = functions.size
    totals = [Interval(np.zeros(size), np.zeros(size), np.zeros(size, bool)) for _ in range(highest + 1)]
    for term in functions.terms:
        rows = term.rows if len(term.rows) < size else slice(None)
        values = {name: Interval(values) for name, values in term.parameters.items()}
        values["x"] = Interval(*(end[rows] for end in x._ends))
        for total, part in zip(totals, _derivatives(term.family, highest)(values, INTERVALS)):
            if isinstance(part, Interval) or part != 0:
                added = Interval(total.low[rows], total.high[rows], total.broken[rows]) + part
                total.low[rows], total.high[rows], total.broken[rows] = added.low, added.high, added.broken
    return totals
