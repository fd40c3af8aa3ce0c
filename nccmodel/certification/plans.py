"""The firms' choices at a point, split into plans that can be changed independently of one another."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.problem.layout import NOBODY
from nccmodel.problem.payoffs import PayoffTerm, as_array
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import Scales

# A sale below this share of its market is zero but for the tolerance.
_NEGLIGIBLE_SALE = 1e-8
# Where a price is nearly 0, money is counted at this share of the price that the data suggest.
_LEAST_PRICE = 1e-3
# A period that weighs less than this share of its plan's heaviest would be lost in that plan's tolerance.
_LIGHT = 1e-3


class Plans:
    """A plan is a set of one owner's variables that its own rows and the terms of its payoff tie together.

    Money is weighted over the periods. Variables that are not `movable` stay as they are.
    """

    def __init__(
        self, problem: Problem, assessment: Assessment, scales: Scales, movable: Array | bool = True
    ) -> None:
        self.problem, self.assessment, self.scales = problem, assessment, scales
        self.is_free = (problem.chooser != NOBODY) & (problem.lower < problem.upper) & movable
        self.own_rows = np.flatnonzero(problem.row_owner != NOBODY)

    def and_light_parts(self) -> Iterator[Plans]:
        """These plans, and then ever lighter periods of them on their own, with the heavier ones held."""
        yield self
        share, seen = _LIGHT, self.is_free.sum()
        while (light := self.is_free & (self._relative_weight < share)).any():
            if light.sum() < seen:
                yield Plans(self.problem, self.assessment, self.scales, light)
            share, seen = share * _LIGHT, light.sum()

    @property
    def is_light(self) -> Array:
        return self._relative_weight < _LIGHT

    @cached_property
    def _relative_weight(self) -> Array:
        """By variable: its period's weight x duration, against the largest in its plan."""
        periods, period, plan = self.problem.game.periods, self.problem.period, self.of_variable + 1
        weight = np.append(periods.weight * periods.duration, np.nan)[period]
        return np.nan_to_num(weight / greatest_by(plan, weight, self.count + 1)[plan], nan=1.0)

    @cached_property
    def profit_terms(self) -> list[PayoffTerm]:
        """What the parts say that they add to the profit of a firm that deviates from the point."""
        problem, x = self.problem, self.assessment.point.x
        return [term for part in problem.game.parts for term in part.profit(problem, x)]

    @cached_property
    def of_variable(self) -> Array:
        """Each variable's plan, or -1 if no firm can change it."""
        free, count = np.flatnonzero(self.is_free), len(self.is_free)
        ties = [self.problem.magnitudes[self.own_rows]]
        for term in self.profit_terms:
            if term.chosen:  # one row for each instance
                columns = np.array([as_array(where) for where in term.chosen.values()])
                row = np.tile(np.arange(columns.shape[1]), len(columns))
                ties.append(
                    sparse.csr_array((np.ones(len(row)), (row, columns.ravel())), (columns.shape[1], count))
                )
        tied = sparse.vstack(ties, format="csr")[:, free]
        _, labels = connected_components(sparse.block_array([[None, tied.T], [tied, None]]), directed=False)
        plan = np.full(count, -1)
        plan[free] = np.unique(labels[: len(free)], return_inverse=True)[1]
        return plan

    @cached_property
    def count(self) -> int:
        return int(self.of_variable.max()) + 1

    @cached_property
    def owners(self) -> Array:
        """By plan."""
        owners = np.zeros(self.count, int)
        owners[self.of_variable[self.is_free]] = self.problem.chooser[self.is_free]
        return owners

    def of_markups(self, rows: Array) -> Array:
        return self.of_variable[self.problem.markups.span][rows]

    @cached_property
    def stakes(self) -> Array:
        """By variable: the money that it would move at its usual size, or at its own if that is larger."""
        price = np.maximum(self.assessment.price_scale, _LEAST_PRICE * self.scales.price)
        return self.problem.weight * price * np.maximum(self.scales.quantity, np.abs(self.assessment.point.x))

    @cached_property
    def money(self) -> Array:
        """By plan: the turnover that gains are compared with. An idle plan gets its smallest market's."""
        assessment, scales, weight = self.assessment, self.scales, self.problem.weight
        sales = np.flatnonzero(self.is_free[self.problem["sales"]])
        plan, price, size = (
            self.of_variable[sales],
            assessment.price_scale[sales],
            assessment.quantity_scale[sales],
        )
        quantity = np.abs(assessment.point.x[sales])
        # A negligible sale is judged by its market, as the residual judges it.
        quantity = np.where((quantity > 0) & (quantity < _NEGLIGIBLE_SALE * size), size, quantity)
        turnover = sum_by(plan, weight[sales] * price * quantity, self.count)
        chance = np.maximum(price, _LEAST_PRICE * scales.price[sales]) * scales.quantity[sales]
        heavy = ~self.is_light[sales]
        floor = least_by(plan[heavy], (weight[sales] * chance)[heavy], self.count)
        # A plan whose sales are all held can still save costs.
        largest = greatest_by(self.of_variable[self.is_free], self.stakes[self.is_free], self.count)
        return np.maximum(turnover, np.where(np.isfinite(floor), floor, largest))
