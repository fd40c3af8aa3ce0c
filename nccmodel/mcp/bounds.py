"""The finite bounds of a set of variables, as one vector."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array


class Bounds:
    """The finite bounds, lower ones first, and the moves between them and the variables."""

    def __init__(self, floored: Array, capped: Array) -> None:
        self.split = int(floored.sum())
        self.count = self.split + int(capped.sum())
        self.floors, self.ceilings = _positions(floored), _positions(capped)

    def pick(self, values: Array) -> Array:
        return np.concatenate([values[self.floors], values[self.ceilings]])

    def shares(self, dx: Array, s: Array) -> Array:
        """The changes of the distances s, as shares of them."""
        shares, split = np.empty(self.count), self.split
        np.divide(dx[self.floors], s[:split], out=shares[:split])
        np.divide(dx[self.ceilings], s[split:], out=shares[split:])
        np.negative(shares[split:], out=shares[split:])
        return shares

    def distances(self, x: Array, lower: Array, upper: Array) -> Array:
        return np.concatenate([(x - lower)[self.floors], (upper - x)[self.ceilings]])

    def add(self, values: Array, totals: Array) -> None:
        totals[self.floors] += values[: self.split]
        totals[self.ceilings] += values[self.split :]

    def push(self, forces: Array, totals: Array) -> None:
        """As `add`, but upper bounds push down."""
        totals[self.floors] += forces[: self.split]
        totals[self.ceilings] -= forces[self.split :]


def _positions(mask: Array) -> Array | slice:
    """A slice if possible, which needs no gathering."""
    found = np.flatnonzero(mask)
    if not len(found):
        return slice(0)
    return slice(found[0], found[-1] + 1) if found[-1] - found[0] < len(found) else found
