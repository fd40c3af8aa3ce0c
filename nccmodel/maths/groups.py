"""Sums, extremes and numbering by group."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.dual import Dual, values_of
from nccmodel.maths.functions import Array


def sum_by(group: Array, values: Array, size: int) -> Array:
    if isinstance(values, np.ndarray) and values.dtype == object:  # such as Pyomo's expressions
        sums = np.zeros(size, object)
        np.add.at(sums, group, values)
        return sums
    return np.bincount(group, values, size).astype(float, copy=False)


def least_by(group: Array, values: Array, size: int, initial: float = np.inf) -> Array:
    least = np.full(size, initial)
    np.fmin.at(least, group, values_of(values))
    return values.matching(group, least, -1) if isinstance(values, Dual) else least


def greatest_by(group: Array, values: Array, size: int, initial: float = -np.inf) -> Array:
    greatest = np.full(size, initial)
    np.fmax.at(greatest, group, values_of(values))
    return values.matching(group, greatest, 1) if isinstance(values, Dual) else greatest


def number_within(group: Array) -> Array:
    """Each member's place in its own group, from 0, in the order given."""
    order, count = np.argsort(group, kind="stable"), np.bincount(group)
    number = np.empty(len(group), int)
    number[order] = np.arange(len(group)) - np.repeat(count.cumsum() - count, count)
    return number
