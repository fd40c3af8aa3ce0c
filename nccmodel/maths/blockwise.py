"""Formulas over long arrays, a block at a time, so that their intermediate values stay in the cache."""

from __future__ import annotations

from collections.abc import Iterator

from nccmodel.maths.functions import Array

_BLOCK = 16_000  # a few arrays of this length fit in a core's own cache


def spans(size: int) -> list[slice]:
    """The blocks of arrays of this size. There is always one."""
    if size <= 2 * _BLOCK:
        return [slice(0, size)]
    return [slice(start, min(start + _BLOCK, size)) for start in range(0, size, _BLOCK)]


def by_block(*arrays: Array) -> Iterator[list[Array]]:
    """Views of arrays of one length, a block at a time."""
    return ([array[span] for array in arrays] for span in spans(len(arrays[0])))
