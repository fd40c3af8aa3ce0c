"""Among the followers' equilibria that tie, the one that suits a leader.

In a monotone game they form a polyhedron: x may move where no cost or price bends, and y where the free
variables leave it open, as long as bounds and the signs of gaps hold. A payoff that a random move of this
kind leaves unchanged is the same in all of them. Otherwise a linear programme finds the best.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linprog

from nccmodel.maths.functions import Array
from nccmodel.studies.leaders.pivoting import Conditions, Data, sides_at

_NO_GAP = 1e-9
_NULL = 1e-6  # of a random vector: what inverse iteration leaves of one with no part in the null space
_PROBE = 0.1  # of the variables' sizes
_SAME = 1e-10  # of a payoff's size
_DIMENSIONS = (8, 64, 256)  # random vectors, until they are more than the polyhedron has dimensions


class Ties:
    """The equilibria that tie with z. `value` is a leader's payoff at any point, in units of its size."""

    def __init__(self, conditions: Conditions, data: Data, z: Array, value: Callable[[Array], float]) -> None:
        self.conditions, self.data, self.z, self.value = conditions, data, z, value
        self.gap = conditions.matrix @ z + data.constant
        self.sides, self.is_fixed = sides_at(z, self.gap, data), data.lower >= data.upper

    def _random_moves(self, count: int) -> tuple[Array, Array]:
        """Of x and of y. They span every move to a tie, and may break bounds."""
        conditions, on_bound = self.conditions, self.sides != 0
        pressed = on_bound & (self.is_fixed | (np.abs(self.gap) > _NO_GAP))
        random = np.random.default_rng(0).normal(size=(len(self.z), count))
        primal, dual = conditions.null_part(pressed, random), conditions.null_part(on_bound, random)
        primal[conditions.count :] = dual[: conditions.count] = 0
        return tuple(moves * (np.abs(moves).max() > _NULL) for moves in (primal, dual))

    def _probe(self) -> Array:
        move = np.add(*self._random_moves(1))[:, 0]
        return _PROBE * move / (np.abs(move).max() or 1)

    def matter(self) -> bool:
        move = self._probe()
        return bool(move.any()) and not abs(self.value(self.z + move) - self.value(self.z)) <= _SAME

    def best(self) -> tuple[Array, bool]:
        """The best tie that was found, and whether there is surely none better."""
        if not self.matter():
            return self.z, True
        for count in _DIMENSIONS:
            parts = [orth(moves, _NULL) for moves in self._random_moves(count)]
            if is_whole := max(part.shape[1] for part in parts) < count:
                break
        basis, here, probe = np.hstack(parts), self.value(self.z), self._probe()
        slopes = np.array([self.value(self.z + _PROBE * move) - here for move in basis.T]) / _PROBE
        is_linear = abs(self.value(self.z + probe) - here - slopes @ (basis.T @ probe)) <= _SAME
        move = self._furthest(basis, slopes)
        if move is None:
            return self.z, False
        is_better = self.value(self.z + move) > here + _SAME
        return self.z + move * is_better, bool(is_whole and is_linear)

    def _furthest(self, basis: Array, slopes: Array) -> Array | None:
        """The move that gains most. None if the gain has no limit."""
        data, signed = self.data, np.where(self.is_fixed, 0, self.sides)
        rows = np.vstack([-basis, basis, signed[:, None] * (self.conditions.matrix @ basis)])
        room = np.concatenate([self.z - data.lower, data.upper - self.z, -signed * self.gap]).clip(0)
        kept = np.isfinite(room) & (np.abs(rows).max(axis=1) > _NO_GAP)
        if not np.isfinite(slopes).all() or not slopes.any():
            return None
        found = linprog(-slopes / np.abs(slopes).max(), rows[kept], room[kept], bounds=(None, None))
        return basis @ found.x if found.status == 0 else None
