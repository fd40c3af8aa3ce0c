"""Which variables can only be zero. Closing them gives interior methods an interior to move in."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Problem

_NO_FIRST_UNIT = 1e-9


class Reach:
    """What is still open, as the parts narrow it down.

    The terms of the balances are the sales and the injections. Each has a `firm` and a `node`, and by its
    sign and bounds `gives` to the balance, `takes` from it, or may do both.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.is_open = (problem.lower != 0) | (problem.upper != 0)
        self._forced = (problem.lower > 0) | (problem.upper < 0)

    @cached_property
    def _terms(self) -> tuple[Array, ...]:
        problem, game = self.problem, self.problem.game
        nodes = game.edge_node
        terms = [(np.arange(len(nodes)), game.edge_firm, nodes, -1.0), *problem.layout.injections]
        columns, firm, node = (np.concatenate([term[k] for term in terms]) for k in range(3))
        adds = np.concatenate([np.full(len(term[0]), term[3] > 0) for term in terms])
        rises, falls = problem.upper[columns] > 0, problem.lower[columns] < 0
        falls[game.unfloored] = False  # such a booking only offsets another, and is no source
        return columns, firm, node, np.where(adds, rises, falls), np.where(adds, falls, rises)

    @property
    def firm(self) -> Array:
        return self._terms[1]

    @property
    def node(self) -> Array:
        return self._terms[2]

    @property
    def gives(self) -> Array:
        return self._terms[3] & self.is_open[self._terms[0]]

    @property
    def takes(self) -> Array:
        return self._terms[4] & self.is_open[self._terms[0]]

    def close(self, columns: Array) -> None:
        """What a minimum keeps from zero stays open, so that the conflict is found and named."""
        self.is_open[columns] = self._forced[columns] & self.is_open[columns]

    def restrict(self, can_give: Array, can_take: Array) -> None:
        columns, _, _, gives, takes = self._terms
        gives &= can_give
        takes &= can_take
        self.close(columns[~gives & ~takes])

    def cannot_leave_zero(self, columns: Array) -> Array:
        """For rows that no graph search can judge: an LP seeks a first unit of each of these variables."""
        from scipy.optimize import linprog

        # Directions from zero: only the bounds at zero matter, and rows with a constant are left out.
        problem = self.problem
        lower = np.where(self.is_open & (problem.lower < 0), -np.inf, 0)
        upper = np.where(self.is_open & (problem.upper > 0), np.inf, 0)
        matrix, first_units = problem.matrix[problem.b == 0], np.minimum(upper[columns], 1)
        found = linprog(
            np.append(np.zeros(len(lower)), -np.ones(len(columns))),
            A_eq=sparse.hstack([matrix, matrix[:, columns]]),
            b_eq=np.zeros(matrix.shape[0]),
            bounds=np.column_stack([np.append(lower, 0 * first_units), np.append(upper, first_units)]),
        )
        return np.zeros(len(columns), bool) if found.x is None else found.x[len(lower) :] < _NO_FIRST_UNIT


def closed_variables(problem: Problem) -> Array:
    game, reach = problem.game, Reach(problem)
    sales, total = problem["sales"], problem["total"]
    if not (can_sell := reach.is_open[total]).all():
        reach.close(np.flatnonzero(~can_sell[game.edge_firm]))
    for part in game.parts:
        _close_by_firm(problem, reach)
        part.close(problem, reach)
    _close_by_firm(problem, reach)

    if not game.settings.arbitrage:
        unserved = game.by_market(reach.is_open[sales] & (problem.upper[sales] > 0)) == 0
        unserved &= ~game.demand.has_supply
        reach.close(problem.columns["demand"].positions[unserved])
        if game.has_buyers:  # there is nothing for them to buy
            reach.close(np.flatnonzero(unserved[game.edge_market]))
    reach.close(problem.columns["total"].positions[game.by_firm(reach.is_open[sales]) == 0])
    columns, rows = problem.totals
    if len(columns):
        others_open = problem.magnitudes[rows] @ reach.is_open - reach.is_open[columns]
        reach.close(columns[others_open == 0])
    _close_kinks(problem, reach)
    return ~reach.is_open


def _close_by_firm(problem: Problem, reach: Reach) -> None:
    """A supplier sells nothing if it has no source, and makes nothing if it has no outlet."""
    game = problem.game
    if not problem.layout.injections:
        return
    has_source, has_outlet = (
        (sum_by(reach.firm, able, game.count("firms")) > 0) | ~game.is_supplier
        for able in (reach.gives, reach.takes)
    )
    if any(part.balances_firms for part in game.parts):  # what is lost on the way is an outlet too
        has_outlet[:] = True
    reach.restrict(can_give=has_outlet[reach.firm], can_take=has_source[reach.firm])


def _close_kinks(problem: Problem, reach: Reach) -> None:
    """In a market that nothing reaches, only a cap leaves anything to be found: what goes unserved."""
    game, kinks = problem.game, problem.layout.kinks
    dead = ~reach.is_open[problem["demand"]]
    for block in problem.columns.values() if kinks and dead.any() else ():
        if (market := block.natural_size.market) is not None:
            is_quantity = block.natural_size.quantity_powers == (0, 1)
            reach.close(block.positions[dead[market] & ~(is_quantity & game.demand.has_cap[market])])
