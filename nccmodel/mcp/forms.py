"""What the interior and the finishing steps see of a game: all of it, or what presolve leaves."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nccmodel.linalg.saddle import Solve
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Point, Problem


class Form:
    """Find x between its bounds and y with no row errors, and a gap that is complementary to x."""

    problem: Problem
    lower: Array
    upper: Array
    implied_lower: Array  # lower bounds that follow from other variables'
    scarce: Array
    quantity: Array  # the natural size of each variable
    price: Array  # and of its gap
    has_dense_factors = False  # which take many times as long to make as to use

    @cached_property
    def stiffness(self) -> Array:
        return self.price / self.quantity

    @cached_property
    def has_scarcity(self) -> bool:
        return bool(self.scarce.any())

    def gap(self, point: Point) -> Array:
        raise NotImplementedError

    def prices_at(self, y: Array) -> Array:
        """The scale of each gap, where the multipliers are `y`."""
        return self.price

    def row_errors(self, x: Array) -> Array:
        raise NotImplementedError

    def row_sizes(self) -> Array:
        raise NotImplementedError

    def scarcity_slopes(self, x: Array) -> Array:
        """The slope of marginal cost on scarcity curves, and 0 elsewhere."""
        raise NotImplementedError

    def totals(self) -> tuple[Array, Array]:
        """The totals whose lower bounds are implied, and for each the row in which it has -1."""
        return np.empty(0, int), np.empty(0, int)

    def factor(self, x: Array, extra: Array | float, held: Array, stiffness: Array | None = None) -> Solve:
        """Newton's system (F'(x) + extra) dx + A' dy = rx and A dx = ry, with dx 0 where `held`.

        `stiffness` is the size of slope against which the system is steadied, if not the natural one.
        Returns a function from (rx, ry, relative accuracy) to (dx, dy).
        """
        raise NotImplementedError

    def expand(self, point: Point) -> Point:
        """A point of this form as one of the game."""
        return point

    def restrict(self, point: Point) -> Point:
        """A point of the game as one of this form."""
        return point


def scarcity_slopes(problem: Problem, x: Array) -> Array:
    return np.where(problem.scarce, problem.own_costs(x, 2), 0.0)
