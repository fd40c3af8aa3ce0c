"""The residual supply index: what a firm's rivals and the fringes could deliver, over what is consumed.

In one market it is the rivals' capacity over consumption. Where markets share supply, a linear programme
finds the greatest multiple of every market's consumption that rivals can serve at once:

    maximise m   such that   demand = m x consumption,   within the game's own constraints, without the firm

The markets whose rows have positive duals hold m down, and have m as their index. Their demand is fixed, and
m rises for the others (progressive filling). So a pool has one index, and a region behind a full link has
one of its own.

Each period is taken alone, with other periods and all investment as in the result.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from nccmodel.maths.functions import Array
from nccmodel.mcp.duals.programme import own_threads
from nccmodel.problem.problem import Problem
from nccmodel.results.equilibrium import Equilibrium, accounts_of

_UNLIMITED = 1e6  # keeps the programme bounded; an index that reaches it is reported as infinite
_TOLERANCE = 1e-6  # well above HiGHS's own, for duals that add up to 1 and quantities scaled to 1
# Rough seconds for one programme and for each of its variables. They decide only what is shown unasked.
_PER_PROGRAMME, _PER_VARIABLE = 1e-3, 1e-5
_MARKETS_PER_SOLVE = 50  # the further rounds for this many markets cost about as much as the first


def residual_supply(result: Equilibrium) -> pd.DataFrame:
    """`rsi` and `pivotal` by period, firm and market. The index is NaN where nothing is consumed."""
    accounts = accounts_of(result)
    problem, game = accounts.problem, accounts.game
    levels = {"firm": game.names["owners"], "market": game.names["markets"]}
    if game.has_periods:
        levels = {"period": game.periods.names} | levels
    rsi = np.concatenate(list(_indexes(problem, accounts.x)))
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return pd.DataFrame({"rsi": rsi, "pivotal": rsi < 1 - _TOLERANCE}, index)


def expected_seconds(result: Equilibrium) -> float:
    accounts = accounts_of(result)
    game = accounts.game
    solves = 1 + len(game.names["markets"]) / _MARKETS_PER_SOLVE
    return solves * (
        game.count("owners") * _PER_PROGRAMME + len(game.names["owners"]) * len(accounts.x) * _PER_VARIABLE
    )


def _physical_bounds(problem: Problem) -> Array:
    """Without plants' and edges' minimums and ramps, which say what must be supplied and not what can be."""
    bounds = np.array([problem.stated_lower, problem.stated_upper])
    for each in problem.layout.requirements:
        if each.table in ("plants", "edges"):
            bounds[int(each.side == "upper"), each.positions] = each.relaxed_to
    for block in problem.columns.values():
        if block.natural_size.quantity_powers != (0, 1):  # those that read a kinked price are no supply
            bounds[:, block.span] = 0.0
    return bounds


def _by_period(period: Array, kept: Array, count: int) -> list[Array]:
    order = np.flatnonzero(kept & (period >= 0))
    order = order[np.argsort(period[order], kind="stable")]
    return np.split(order, np.searchsorted(period[order], np.arange(1, count)))


def _indexes(problem: Problem, x: Array) -> Iterator[Array]:
    """By market, for each firm in each period."""
    game, bounds = problem.game, _physical_bounds(problem)
    # The rows that close a store's cycle would keep it from being emptied in a last period.
    kept = np.concatenate(
        [np.full(rows.size, not name.endswith("_cycle")) for name, rows in problem.rows.items()]
    )
    for columns, rows, demand in zip(
        _by_period(problem.period, ~problem.is_investment, game.periods.count),
        _by_period(problem.row_period, kept, game.periods.count),
        problem.columns["demand"].positions.reshape(game.periods.count, -1),
    ):
        unit, whole_rows = x[demand].max(initial=0) or 1.0, problem.matrix[rows]
        matrix = whole_rows[:, columns]
        b = (problem.b[rows] - whole_rows @ x + matrix @ x[columns]) / unit
        programme = _Filling(matrix, np.searchsorted(columns, demand), x[demand] / unit)
        for firm in range(len(game.names["owners"])):
            rivals = np.where(problem.chooser[columns] == firm, 0.0, bounds[:, columns] / unit)
            yield programme.multiples(
                rivals, np.where(problem.row_owner[rows] == firm, [[-np.inf], [np.inf]], b)
            )


class _Filling:
    """One period's programme. After the game's variables come a slack for each served market, and m."""

    def __init__(self, matrix: sparse.csr_array, demand: Array, consumption: Array) -> None:
        import highspy

        self.highs, self.optimal = highspy.Highs(), highspy.HighsModelStatus.kOptimal
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.served, self.demand = consumption > _TOLERANCE, demand
        count, width = int(self.served.sum()), matrix.shape[1]
        scaled = sparse.csr_array(
            (1 / consumption[self.served], (np.arange(count), demand[self.served])), (count, width)
        )
        self.matrix = sparse.block_array(
            [[matrix, None, None], [scaled, sparse.eye_array(count), -np.ones((count, 1))]], format="csr"
        )
        self.slacks, self.m = width + np.arange(count), width + count

    def multiples(self, bounds: Array, row_bounds: Array) -> Array:
        """By market. NaN where no plan meets the game's limits without the firm."""
        highs, matrix, count = self.highs, self.matrix, len(self.slacks)
        bounds[:, self.demand[~self.served]] = 0.0
        highs.clearModel()
        highs.addVars(self.m + 1, *np.hstack([bounds, np.zeros((2, count)), [[0.0], [_UNLIMITED]]]))
        least, most = np.hstack([row_bounds, np.zeros((2, count))])
        highs.addRows(len(least), least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        highs.changeColCost(self.m, -1.0)
        found, rising, demand = np.full(count, np.nan), np.ones(count, bool), self.demand[self.served]
        with own_threads(highs):
            while rising.any():
                highs.run()
                if highs.getModelStatus() != self.optimal:
                    break
                solution = highs.getSolution()
                values, duals = np.array(solution.col_value), np.array(solution.row_dual[-count:])
                if values[self.m] >= _UNLIMITED * (1 - _TOLERANCE):
                    found[rising] = np.inf
                    break
                held = rising & (duals >= min(_TOLERANCE, duals[rising].max()))
                found[held], rising = max(0.0, values[self.m]), rising & ~held
                served, free = values[demand[held]], np.full(held.sum(), np.inf)
                changed = np.append(demand[held], self.slacks[held]).astype(np.int32)
                highs.changeColsBounds(
                    len(changed), changed, np.append(served, -free), np.append(served, free)
                )
        by_market = np.full(len(self.served), np.nan)
        by_market[self.served] = found
        return by_market
