"""The result tables with their derivatives: the parts fill them in as always, from moving accounts."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.surplus import gross_benefit
from nccmodel.maths.dual import Dual, chained
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment
from nccmodel.studies.derivatives.conditions import MovingProblem
from nccmodel.studies.derivatives.curve_derivatives import AREA, parameter_links


class MovingAccounts(Accounts):
    """Its `table` is a dictionary of columns. A value of 0 may be on the move, so none is cut off at 0."""

    def __init__(
        self, problem: MovingProblem, assessment: Assessment, x: Dual, y: Dual, bears_rent: dict[int, Array]
    ) -> None:
        """`bears_rent` masks the variables that stay on their upper bound (1) and on their lower (-1)."""
        self.moving, self._x, self._y, self._bears_rent = problem, x, y, bears_rent
        point = Point(cast(Array, x), cast(Array, y))
        super().__init__(cast(Problem, problem), replace(assessment, point=point))

    def columns(self, name: str) -> dict[str, Any]:
        return dict(self.table(name))

    def frame(self, name: str, index: Any, columns: dict[str, Any], notes: Any = None) -> Any:
        return columns

    @staticmethod
    def stacked(tables: list[Any], order: Array) -> Any:
        shared = [name for name in tables[0] if all(name in table for table in tables)]
        return {name: np.concatenate([table[name] for table in tables])[order] for name in shared}

    @staticmethod
    def without_noise(values: Array, size: float) -> Array:
        return values

    @cached_property
    def paid_prices(self) -> Any:
        return self._y

    @property
    def delivery_prices(self) -> Any:
        return self._y

    @cached_property
    def price(self) -> Any:
        """No row ties the price of a market that no supply reaches: it is the top of its curve."""
        price, cut_off = self._y[self.problem["market_balance"]], self.problem.closed[self.problem["demand"]]
        if not cut_off.any():
            return price
        top = self.moving.price(self._x)
        return np.where(cut_off & np.isfinite(top), top, price)

    def greatest_worth(self, rows: Array, group: Array, groups: int) -> Any:
        worth: Any = self._y[rows]  # it passes for an array
        return greatest_by(group, worth, groups)

    def worth(self, variables: Array, side: int) -> Any:
        return np.where(self._bears_rent[side][variables], -side * self._moving_gap[variables], 0.0)

    @cached_property
    def _moving_gap(self) -> Any:
        return self.moving.gap(self._x, self._y)

    @staticmethod
    def value_of(price: Array, quantity: Array) -> Array:
        return price * quantity

    @cached_property
    def _benefit(self) -> tuple[Any, Array]:
        demand, (prices, parameters) = cast(Dual, self.on_own_curve), self.moving.price_parameters
        area, unbounded = gross_benefit(self.game.prices, demand.values)
        by_parameters = parameter_links(prices, parameters, demand.values, AREA)
        area = chained(area, [(demand, lambda: prices(demand.values)), *by_parameters])
        return area + self._other_benefit, unbounded

    @cached_property
    def benefit(self) -> Any:
        """Measured from a reference quantity where it is unbounded."""
        return self._benefit[0] * self.duration("markets")
