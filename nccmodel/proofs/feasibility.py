"""Whether any plan meets the minimums and limits, and if none does, which of them conflict.

Each requirement gets an elastic variable by which it may be broken, and an LP breaks them as little as it
can. Those with a multiplier in that LP cannot all hold. Dropping them one by one then leaves a smallest such
set.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.problem.layout import Requirement
from nccmodel.problem.problem import Problem
from nccmodel.problem.scales import estimate_scales
from nccmodel.proofs.linear_programs import optimum
from nccmodel.tables.table import Faults, listing, show

_VIOLATION = 1e-7  # as a share of a variable's size: the LP solver's own tolerance
_FIRST_UNIT = 1e-3  # of a market's size: small beside any supply, and large beside that tolerance
_NARROWEST = 1e-6  # of the largest stated quantity: in smaller units, its rounding would pass that tolerance
_MOST_DROPPED = 30  # each try is an LP, so a larger conflict is reported as it is
Cell = tuple[str, str, int]  # table, column, position


def check_minimums(problem: Problem, faults: Faults) -> None:
    """Minimums above their own capacities, which need no LP."""
    for need in problem.layout.requirements:
        if need.side == "lower" and (problem.stated_lower > problem.stated_upper)[need.positions].any():
            _report_crossed(problem, need, faults)


def _report_crossed(problem: Problem, need: Requirement, faults: Faults) -> None:
    table = problem.game.timed[need.table]
    most = np.full(table.size, np.inf)
    most[need.rows] = problem.stated_upper[need.positions]

    def describe(row: int) -> str:
        return (
            f"{show(table.cell(need.column, row))} cannot be met, as the capacity allows only {most[row]:g}; "
            "lower it, or raise the capacity"
        )

    faults.rows(table, table.numbers(need.column) > most, need.column, describe)


def check_feasible(problem: Problem, deadline: float = np.inf) -> None:
    """Raise InputError if no plan exists. A certified point proves that one does, with no need for this."""
    if problem.memo.get("feasible") or _doing_nothing_will_do(problem):
        return
    elastic = _ElasticProblem(problem, deadline)
    if (conflict := elastic.conflict(np.ones(len(elastic.cells), bool))) is None:
        problem.memo["feasible"] = True
        return
    for member in np.flatnonzero(conflict) if 1 < conflict.sum() <= _MOST_DROPPED else ():
        others = conflict & (np.arange(len(conflict)) != member)
        if conflict[member] and (smaller := elastic.conflict(others)) is not None:
            conflict = smaller
    _report(problem, [elastic.cells[member] for member in np.flatnonzero(conflict)])


def check_spare_supply(problem: Problem, faults: Faults) -> None:
    """Markets with an infinite price at D = 0, whose sellers owe all their capacity to other markets."""
    game, sales = problem.game, problem["sales"]
    if game.settings.arbitrage or not (least := problem.lower[sales]).any():  # a trader may supply them
        return
    may_sell = ~problem.committed_firms[game.edge_firm] & ~problem.closed[sales]
    served = game.by_market((least > 0) | may_sell) > 0
    message = (
        "its sellers' minimums elsewhere take all their capacity, so the price here is infinite; "
        "lower a minimum, add supply, or use a linear curve"
    )
    faults.rows(game.timed["markets"], _needy_markets(problem) & ~served, "", message)


def check_supplied(problem: Problem, faults: Faults, deadline: float) -> None:
    """Markets with an infinite price at D = 0, which a route reaches and yet no plan can supply."""
    game, demand = problem.game, problem.columns["demand"].positions
    needy = _needy_markets(problem)
    if problem.only_totals or not needy.any():
        return
    # An estimate of a market's size can be far too large, and would make any real supply look like none.
    stated = np.abs(np.concatenate([problem.lower, problem.upper, problem.b]))
    stated = stated[np.isfinite(stated) & (stated > 0)]
    most = max(stated.min(), _NARROWEST * stated.max()) if stated.size else np.inf
    size, matrix, b = _scaled_rows(problem, most)
    bounds = np.column_stack([problem.lower, problem.upper]) / size[:, None]
    while needy.any():  # markets may compete for the first units, so those that got none are tried again
        served = _first_units(matrix, b, bounds, demand[needy], deadline) > _VIOLATION
        if not served.any():
            break
        needy[np.flatnonzero(needy)[served]] = False
    message = (
        "nothing can be supplied here, given the capacities, stocks and ramps, so the price is infinite; "
        "add supply, close the market's edges with a capacity of 0, or use a linear curve"
    )
    faults.rows(game.timed["markets"], needy, "", message)


def _needy_markets(problem: Problem) -> Array:
    demand = problem["demand"]
    return np.isinf(problem.game.prices(np.zeros(demand.stop - demand.start))) & ~problem.closed[demand]


def _first_units(matrix: sparse.csc_array, b: Array, bounds: Array, columns: Array, deadline: float) -> Array:
    """As much of each of these variables, up to a first unit, as one plan has. All of it if the LP fails."""
    count, first = len(columns), np.tile([0, _FIRST_UNIT], (len(columns), 1))
    costs = np.append(np.zeros(len(bounds)), -np.ones(count))
    found = optimum(
        costs, sparse.hstack([matrix, matrix[:, columns]]), b, np.vstack([bounds, first]), deadline
    )
    return first[:, 1] if found is None else found.x[-count:]


def _scaled_rows(problem: Problem, most: float = np.inf) -> tuple[Array, sparse.csc_array, Array]:
    """The variables' sizes, up to `most`, and A and b for variables and rows of size 1."""
    size = np.minimum(estimate_scales(problem).quantity, most)
    matrix = sparse.csc_array(problem.matrix @ sparse.diags_array(size))
    row_size = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), np.abs(problem.b))
    row_size[row_size == 0] = 1
    return size, sparse.csc_array(sparse.diags_array(1 / row_size) @ matrix), problem.b / row_size


def _doing_nothing_will_do(problem: Problem) -> bool:
    x = np.zeros(len(problem.lower))
    slacks, rows = problem.slacks
    x[slacks] = problem.b[rows]
    within = ((problem.stated_lower <= x) & (x <= problem.stated_upper)).all()
    return bool(within and not np.delete(problem.b, rows).any()) or not any(
        len(need.rows) for need in problem.layout.requirements
    )


class _ElasticProblem:
    def __init__(self, problem: Problem, deadline: float) -> None:
        self.deadline = deadline
        size, matrix, self.b = _scaled_rows(problem)
        self.bounds = np.column_stack([problem.stated_lower, problem.stated_upper]) / size[:, None]
        self.bounds[problem.has_exact_slope] = 0  # what these trade always cancels
        self.cells: list[Cell] = []
        columns, room = [], []
        for need in problem.layout.requirements:
            self.cells += [(need.table, need.column, row) for row in need.rows.tolist()]
            if need.side == "row":  # its constant may shrink to 0
                constant = self.b[need.positions]
                columns.append(
                    sparse.eye_array(len(self.b), format="csc")[:, need.positions] * np.sign(constant)
                )
                room.append(np.abs(constant))
            else:
                upper = need.side == "upper"
                columns.append(matrix[:, need.positions] * (1 if upper else -1))
                room.append(np.abs(need.relaxed_to - self.bounds[need.positions, int(upper)]))
        self.stretch, self.room = sparse.hstack(columns, format="csc"), np.concatenate(room)
        self.matrix = sparse.hstack([matrix, self.stretch], format="csc")

    def conflict(self, enforced: Array) -> Array | None:
        """Some of the enforced requirements that cannot all hold, or None."""
        costs = np.append(np.zeros(len(self.bounds)), enforced)
        bounds = np.vstack([self.bounds, np.column_stack([np.zeros(len(self.room)), self.room])])
        found = optimum(costs, self.matrix, self.b, bounds, self.deadline)
        if found is None or found.fun <= _VIOLATION:
            return None
        involved = enforced & (self.stretch.T @ found.eqlin.marginals > _VIOLATION)
        return involved if involved.any() else None


def _report(problem: Problem, cells: list[Cell]) -> None:
    game, faults, message = problem.game, Faults(), _conflict_in_words(problem.game, cells)
    for name, column in dict.fromkeys(cell[:2] for cell in cells):
        involved = np.isin(
            np.arange(game.count(name)), [cell[2] for cell in cells if cell[:2] == (name, column)]
        )
        faults.rows(game.timed[name], involved, column, f"with {{value}} here, {message}")
    faults.raise_if_any()


def _conflict_in_words(game: Game, cells: list[Cell]) -> str:
    if all(table == "limits" for table, _, _ in cells):
        names = list(dict.fromkeys(repr(game.names_at("limits", row)) for _, _, row in cells))
        what = (
            f"the limits {listing(names)} cannot all hold"
            if len(names) > 1
            else f"the limit {names[0]} cannot hold"
        )
        return f"{what}, given the capacities and that no quantity is negative; loosen a bound"
    listed = [
        f"the {column} of {game.edge_name(row) if table == 'edges' else game.label(table, row)}"
        for table, column, row in cells
    ]
    if len(listed) > 1:
        return f"{listing(listed)} cannot all be met, given the capacities and routes; loosen one of them"
    return f"{listed[0]} cannot be met, given the capacities and routes; loosen it, or raise a capacity"
