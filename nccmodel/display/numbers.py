"""Numbers as people read them: one format for a whole column, and no rounding noise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from nccmodel.maths.functions import Array

DIGITS = 4  # significant, of a column's typical value
_NOISE = 5e-8  # of the largest value of a kind: a few times the solvers' default tolerance
_SMALLEST, _LARGEST = 1e-7, 1e15  # outside these, digits are harder to count than an exponent
_GUARD_DIGITS = 4  # noise beyond these must not decide which way 78.75 is rounded
_MULTIPLES = ("thousand", "million", "billion", "trillion")
_MISSING = "-"


def without_noise(values: Any, size: float = 0.0) -> Array:
    """`size` is that of the largest number of the same kind, if these are not all of them."""
    values = np.asarray(values, float)
    size = max(size, largest(values))
    return np.where(np.abs(values) < _NOISE * size, 0.0, values)


def largest(values: Any) -> float:
    values = np.abs(np.asarray(values, float))
    return float(values[np.isfinite(values)].max(initial=0))


def percent_change(before: Any, after: Any, size: float = 0.0) -> Array:
    """Positive for a rise, also from below 0. NaN from 0, or from what is missing or unbounded."""
    before, after = (np.asarray(values, float) for values in (before, after))
    before = np.where(np.abs(before) < _NOISE * size, 0.0, before)
    with np.errstate(all="ignore"):
        change = 100 * (after - before) / np.abs(before)
    return np.where(np.isfinite(change), change, np.nan)


def format_column(values: Any, kind: str = "", size: float = 0.0, digits: int = DIGITS) -> list[str]:
    values = np.asarray(values, float)
    if kind == "share":
        return _written(100 * values, ",.1f", "%")
    if kind == "percent":
        return _written(values, "+,.1f", "%")
    if kind == "index":
        return _written(values, ",.0f")
    if kind == "points":
        return _written(values, "+,.0f")
    if kind == "ratio":
        return _written(values, ",.2f")
    if kind == "error":
        return _written(values, ".0e")
    values = without_noise(values, size)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return _written(values, ".0f")
    if not _SMALLEST <= sizes.max() < _LARGEST:
        return _written(values, f".{digits - 1}e")
    decimals = _decimals(np.median(sizes), digits)
    if sizes.max() < size / 2:  # a small fee needs no more decimals than the prices beside it
        decimals = min(decimals, max(_decimals(size, digits), _decimals(np.median(sizes), 2)))
    while decimals and np.array_equal(sizes.round(decimals), sizes.round(decimals - 1)):
        decimals -= 1
    may_be_a_year = not kind and sizes.max() < 10_000
    values = values.round(decimals + _GUARD_DIGITS)
    return _written(values, f"{',' * (not may_be_a_year)}.{decimals}f")


def _decimals(value: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(value)))


def format_number(value: float, digits: int = DIGITS) -> str:
    return format_column([value], "quantity", 0.0, digits)[0]


def with_unit(value: float, unit: str, size: float = 0.0, digits: int = DIGITS) -> str:
    """For a sentence: 48,605,094 thousand € reads as 48.61 billion €."""
    multiple, _, rest = unit.partition(" ")
    if not math.isfinite(value):
        return format_number(value)
    value = float(without_noise(value, size))
    if multiple in _MULTIPLES:
        step = _MULTIPLES.index(multiple)
        while abs(value) >= 1000 and step < len(_MULTIPLES) - 1:
            value, step = value / 1000, step + 1
        unit = f"{_MULTIPLES[step]} {rest}" if value else rest
    return f"{format_number(value, digits=digits)} {unit}".strip()


def sum_of_money(value: float, unit: str, size: float = 0.0) -> str:
    """In three digits and a word, from a million on."""
    if 1e6 <= abs(value) < _LARGEST and unit.partition(" ")[0] not in _MULTIPLES:
        value, unit, size = value / 1e6, f"million {unit}", size / 1e6
    return with_unit(value, unit, size, digits=3)


def _written(values: Array, spec: str, suffix: str = "") -> list[str]:
    def one(value: float) -> str:
        if not math.isfinite(value):
            return _MISSING if math.isnan(value) else "unbounded" if value > 0 else "-unbounded"
        text = format(value, spec)
        is_zero = float(text.replace(",", "")) == 0
        return (text.lstrip("+-") if is_zero else text) + suffix

    return [one(value) for value in values.tolist()]
