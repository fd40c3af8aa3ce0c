"""The firms' choices at a point, split into plans that can be changed independently of one another."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import least_by, sum_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import Scales

_OWN_ROWS = ("firm_balance", "position_balance", "supply", "gas_balance")
# A sale below this share of its market is zero but for the tolerance.
_NEGLIGIBLE_SALE = 1e-8
# Where a price is nearly 0, money is counted at this share of the price that the data suggest.
_LEAST_PRICE = 1e-3


class Plans:
    """A plan is a set of one owner's variables that its own rows and joint costs tie together."""

    def __init__(self, problem: Problem, assessment: Assessment, scales: Scales) -> None:
        self.problem, self.assessment, self.scales = problem, assessment, scales
        game = problem.game
        self.owner = np.full(len(problem.lower), -1)
        firm_of = {
            "sales": game.edge_firm,
            "total": np.arange(game.count("firms")),
            "output": game.plant_firm,
        }
        for name, firm in (firm_of | {"shipment": problem.columns["shipment"].index[0][1]}).items():
            self.owner[problem[name]] = game.owner[firm]
        self.owner[problem.markups.span] = problem.markups.owner
        self.is_free = (self.owner >= 0) & (problem.lower < problem.upper)
        self.own_rows = np.concatenate([problem.rows[name].positions for name in _OWN_ROWS])

    @cached_property
    def of_variable(self) -> Array:
        """Each variable's plan, or -1 if no firm can change it."""
        free, count = np.flatnonzero(self.is_free), len(self.is_free)
        ties = [self.problem.magnitudes[self.own_rows]]
        for joint in self.problem.game.joint:
            ties.append(
                sparse.csr_array((np.ones(len(joint.edges)), joint.edges, [0, len(joint.edges)]), (1, count))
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
        owners[self.of_variable[self.is_free]] = self.owner[self.is_free]
        return owners

    def of_markups(self, rows: Array) -> Array:
        return self.of_variable[self.problem.markups.span][rows]

    @cached_property
    def stakes(self) -> Array:
        """By variable: the money that it would move at its usual size, or at its own if that is larger."""
        price = np.maximum(self.assessment.price_scale, _LEAST_PRICE * self.scales.price)
        return price * np.maximum(self.scales.quantity, np.abs(self.assessment.point.x))

    def turnover(self, group: Array, count: int) -> Array:
        """By group of variables: the money that gains are compared with.

        An idle group gets that of its smallest market. Variables in group -1 are left out.
        """
        sales, assessment = self.problem["sales"], self.assessment
        price, size = assessment.price_scale[sales], assessment.quantity_scale[sales]
        quantity = np.abs(assessment.point.x[sales])
        # A negligible sale is judged by its market, as the residual judges it.
        quantity = np.where((quantity > 0) & (quantity < _NEGLIGIBLE_SALE * size), size, quantity)
        chance = np.maximum(price, _LEAST_PRICE * self.scales.price[sales]) * self.scales.quantity[sales]
        group = group[sales] + 1
        floor = least_by(group, np.where(self.problem.closed[sales], np.inf, chance), count + 1)
        return np.maximum(sum_by(group, price * quantity, count + 1), np.where(np.isfinite(floor), floor, 1))[
            1:
        ]

    @cached_property
    def money(self) -> Array:
        """By plan."""
        return self.turnover(self.of_variable, self.count)
