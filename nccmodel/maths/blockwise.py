"""Formulas over long arrays, a block at a time, so that their intermediate values stay in the cache."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nccmodel.maths.functions import Array

_BLOCK = 16_000  # a few arrays of this length fit in a core's own cache


def blockwise(formula: Callable[..., Array], *arrays: Array) -> Array:
    """formula(*arrays), for a formula that works element by element on arrays of one length."""
    size = len(arrays[0])
    if size <= 2 * _BLOCK:
        return formula(*arrays)
    result = np.empty(size)
    for start in range(0, size, _BLOCK):
        block = slice(start, start + _BLOCK)
        result[block] = formula(*[array[block] for array in arrays])
    return result
