"""The finite bounds of a set of variables, as one vector."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array


class Bounds:
    """The finite bounds, lower ones first, and the moves between them and the variables."""

    def __init__(self, floored: Array, capped: Array) -> None:
        self.size, self.split = len(floored), int(floored.sum())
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

    def total(self, values: Array) -> Array:
        total = np.zeros(self.size)
        total[self.floors] = values[: self.split]
        total[self.ceilings] += values[self.split :]
        return total

    def net(self, forces: Array, gap: Array) -> Array:
        """What is left of the bounds' forces on each variable after its gap."""
        net = -gap
        net[self.floors] += forces[: self.split]
        net[self.ceilings] -= forces[self.split :]
        return net


def _positions(mask: Array) -> Array | slice:
    """A slice if possible, which needs no gathering."""
    found = np.flatnonzero(mask)
    if not len(found):
        return slice(0)
    return slice(found[0], found[-1] + 1) if found[-1] - found[0] < len(found) else found
