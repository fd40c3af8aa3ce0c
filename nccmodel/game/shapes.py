"""Whether prices fall and costs are convex, where their coefficients do not settle it.

Input is refused only for a quantity at which it is certainly wrong. What can be neither proved nor refuted
is accepted, and `unproved_shapes` says so.
"""

from __future__ import annotations

import numpy as np

from nccmodel.game.game import Costs, Game, Joint
from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import sum_by
from nccmodel.maths.signs import CONVEX, FALLS, NOISE, Claim, examine
from nccmodel.tables.table import Faults, Table

# The columns that can make a price rise or a cost concave, with the parameter that must then be negative.
_PRICE_COLUMNS = {"formula": None, "quadratic": "quadratic", "cubic": "cubic"}
_COST_COLUMNS = {"cost_formula": None, "quadratic_cost": "quadratic_cost", "power_cost": "power_cost"}
_AS_GOOD_AS_ZERO = 1e-15  # a curve that is wrong from 0 on is first caught at about such a quantity


def _suspects(functions: Functions, parameter: str | None) -> Array:
    return functions.has("formula") if parameter is None else functions.parameter(parameter) < 0


def _report(table: Table, rows: Array, at: Array, column: str, message: str, faults: Faults) -> None:
    """Report the rows whose quantity `at` is finite, which the message gives as {at}."""
    quantity = np.full(table.size, np.inf)
    quantity[rows] = np.where(at < _AS_GOOD_AS_ZERO, 0, at)

    def describe(row: int) -> str:
        return message.format(value=repr(table.cell(column, row))[:80], at=f"{quantity[row]:.3g}")

    faults.rows(table, np.isfinite(quantity), column, describe)


def check_convex(table: Table, costs: Costs, faults: Faults) -> None:
    checked = np.zeros(table.size, bool)
    for column, parameter in _COST_COLUMNS.items():
        if column not in table.columns:
            continue
        if not (rows := np.flatnonzero(_suspects(costs.function, parameter) & ~checked)).size:
            continue
        checked[rows] = True
        function, zero = costs.function.take(rows), np.zeros(len(rows))
        found = examine(function, CONVEX, np.fmax(costs.upper[rows], 0))
        message = "{value} makes the cost concave at x = {at}; the marginal cost must never fall"
        _report(table, rows, found.fails_at, column, message, faults)
        with np.errstate(all="ignore"):
            defined = np.isfinite(function(zero) + function(zero, 1))
        message = "{value} has no finite cost and marginal cost at x = {at}; shift or rewrite it"
        _report(table, rows, np.where(defined, np.inf, 0), column, message, faults)


def check_prices_fall(table: Table, prices: Functions, reach: Array, faults: Faults) -> None:
    """Examine the curves whose coefficients do not settle it, as far as supply can `reach`."""
    for column, parameter in _PRICE_COLUMNS.items():
        if column not in table.columns:
            continue
        suspects = _suspects(prices, parameter) & (prices.has("formula") == (parameter is None))
        if not (rows := np.flatnonzero(suspects)).size:
            continue
        found = examine(prices.take(rows), FALLS, np.fmax(reach[rows], 0))
        message = "{value} makes the price rise with quantity at D = {at}; give a curve that never rises"
        _report(table, rows, found.fails_at, column, message, faults)
        message = "{value} is undefined at D = {at}; give a curve that is defined from D = 0 on"
        _report(table, rows, found.hole_at, column, message, faults)


def demand_reach(game: Game) -> Array:
    """By market: the most that its sellers' capacities let it consume."""
    if game.settings.arbitrage:
        return np.full(game.count("markets"), np.inf)
    firms = np.where(game.firm_may_buy, np.inf, game.costs["firms"].capacity)[game.edge_firm]
    reach = game.by_market(np.minimum(game.costs["edges"].capacity, firms))
    return np.where(reach > 0, reach, np.inf)


def cost_reach(game: Game, table: str) -> Array:
    """By row: its capacity with all that may be built onto it."""
    reach = game.costs[table].upper
    if (assets := game.at("expansions", table.removesuffix("s"))).size:
        built = game.costs["expansions"].upper[assets >= 0]
        reach = reach + np.tile(
            sum_by(assets[assets >= 0], built, game.tables[table].size), game.periods.count
        )
    return reach


def check_expanded_costs(game: Game, faults: Faults) -> None:
    """A cost must stay convex beyond the capacity too, as far as that may be raised."""
    for name, costs in game.costs.items():
        if costs.is_curved and ((reach := cost_reach(game, name)) > costs.upper).any():
            check_convex(
                game.timed[name],
                Costs(costs.function, np.where(reach > costs.upper, reach, costs.capacity)),
                faults,
            )


def _unsettled(
    functions: Functions, columns: dict[str, str | None], claim: Claim, upper: Array
) -> tuple[Array, Array]:
    """The rows for which the claim is not proved, and from which quantity on."""
    rows = np.flatnonzero(np.any([_suspects(functions, name) for name in columns.values()], axis=0))
    found = examine(functions.take(rows), claim, upper[rows])
    start = np.minimum(np.minimum(found.unsettled_at, found.hole_at), found.fails_at)
    return rows[~found.proved], start[~found.proved]


def _more(rows: Array) -> str:
    return f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""


def unproved_shapes(game: Game) -> list[str]:
    """What the theory assumes of this game's curves, and was neither proved nor refuted, as clauses."""
    clauses = []
    if not game.linear_prices:
        rows, start = _unsettled(game.prices, _PRICE_COLUMNS, FALLS, demand_reach(game))
        if rows.size:
            market = f"{game.names_at('markets', rows[0])!r}{game.when('markets', rows[0])}{_more(rows)}"
            clauses.append(f"the price in market {market} falls beyond D = {start[0]:.3g}")
    for name, costs in game.costs.items():
        if costs.is_curved:
            rows, start = _unsettled(costs.function, _COST_COLUMNS, CONVEX, cost_reach(game, name))
            if rows.size:
                row = f"{game.tables[name].row_name(rows[0] % game.tables[name].size)!r}{_more(rows)}"
                clauses.append(f"the cost of {row} in {name} is convex beyond x = {start[0]:.3g}")
    if (firms := np.array([joint.firm for joint in game.joint if not joint.is_quadratic])).size:
        firm = f"{game.tables['firms'].row_name(firms[0])!r}{_more(firms)}"
        clauses.append(f"the joint cost of firm {firm}, which is not quadratic, is convex")
    return clauses


def joint_cost_fault(joint: Joint, upper: Array) -> str | None:
    """Why a joint cost cannot be used, judged by its Hessian on a fixed sample of sales."""
    zero = np.zeros(len(joint.edges))
    if not (np.isfinite(joint(zero)) and np.isfinite(joint(zero, 1)).all()):
        return "has no finite cost and marginal cost at zero sales; shift or rewrite it"
    draws = np.random.default_rng(0)
    for size in (1.0,) if joint.is_quadratic else np.geomspace(1e-3, 1e9, 37):
        sales = np.minimum(size, upper) * draws.uniform(0.01, 1, len(zero))
        hessian = joint(sales, 2)
        if hessian.size and np.isfinite(hessian).all():
            with np.errstate(all="ignore"):
                noise = NOISE * (np.abs(hessian).max() + (joint(sales, 1) / sales).clip(0).min(initial=0))
            if np.linalg.eigvalsh(hessian)[0] < -noise:
                at = ", ".join(f"{market}: {q:.3g}" for market, q in zip(joint.markets, sales))
                return f"is not convex (it is concave in some direction at sales of {at}); give a convex cost"
    return None
