"""Bounds and costs that a merged firm has on its members' sales together, in all markets or in one.

    merged total = the sum of the members' sales
    minimum <= merged total <= capacity

They hold beside the members' own. `game/merged_values.py` fills them in when a merged firm is changed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.parts.checks import check_costs_below_zero
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout, spread
from nccmodel.tables.merged_rows import MEMBERS, MERGED, membership
from nccmodel.tables.schema import COSTS_AND_CAPACITY, MINIMUM, OPTIONAL, Schema
from nccmodel.tables.table import Faults

# A cost per unit is the same on the total as on each part of it, and so stays with the members.
_TOTALS = {
    column: COSTS_AND_CAPACITY[column]
    for column in ("capacity", "fixed_cost", "quadratic_cost", "power_cost", "power", "scarcity_cost")
}
_SCHEMAS = {
    "merged_firms": Schema(
        ("firm",), ("firm",), ("merged_into",), _TOTALS, ("cost_formula",), format=2, is_suggested=False
    ),
    "merged_edges": Schema(
        ("firm", "market"),
        ("firm", "market"),
        numbers=_TOTALS | {"minimum": replace(MINIMUM, default=-math.inf), "contract": OPTIONAL},
        formulas=("cost_formula",),
        refers={"firm": "merged_firms", "market": "markets"},
        format=2,
        is_suggested=False,
    ),
}
# By table: the names of the variables, of their rows and of those rows' multipliers.
_BLOCKS = {
    "merged_firms": ("merged_total", "merged_total_balance", "merged_total_value"),
    "merged_edges": ("merged_sales", "merged_sales_balance", "merged_sales_value"),
}


class MergedTotals(Part):
    name = "merged firms' totals"

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return _SCHEMAS

    def is_in(self, game: Game) -> bool:
        return any(_is_used(game, table) for table in MEMBERS)

    def check(self, game: Game, faults: Faults) -> None:
        for table in MEMBERS:
            stated = game.tables[table]
            orphaned = ~np.isin(np.arange(stated.size), membership(game.tables, table)[0])
            message = (
                f"{{value}} has no members in {MEMBERS[table]}; name it in the merged_into of some firms, "
                "or remove this row"
            )
            faults.rows(stated, orphaned, "firm", message)
            if not faults.found:
                check_costs_below_zero(game, table, _may_buy(game, table), faults)
        edges = game.timed["merged_edges"]
        message = "{value} is not kept here; set it in edges, under the name of the merged firm or a member"
        faults.rows(edges, edges.given("contract"), "contract", message)
        crossed = edges.numbers("minimum") > edges.numbers("capacity")
        faults.rows(edges, crossed, "minimum", "{value} is above the capacity; lower it")

    def declare(self, game: Game, layout: Layout) -> None:
        for table, (variable, row_name, multiplier) in _BLOCKS.items():
            if not _is_used(game, table):
                continue
            row, edge = _edges_behind(game, table)
            merged, member = membership(game.tables, table, game.periods.count)
            firm = spread(game.count(table), merged, member)  # any member, as they have one owner
            least, index = np.where(_may_buy(game, table), -np.inf, 0.0), layout.every(table)
            if table == "merged_edges":
                firm = game.edge_firm[firm]
                index = {"merged_firms": game.at(table, "firm"), "markets": game.at(table, "market")}
                least = np.where(
                    game.numbers(table, "minimum") > least, layout.input(table, "minimum"), least
                )
            total = layout.variables(variable, index, least, layout.capacity(table), table=table, firm=firm)
            rows = layout.equations(row_name, index, multiplier=multiplier, firm=firm)
            layout.put(rows[row], layout.column("sales")[edge], 1.0)
            layout.add_total(rows, total)
            layout.require_minimum(table, total)

    def may_reward_sales(self, game: Game) -> bool:
        has_costs = any(game.costs[table].function.terms for table in MEMBERS)
        return has_costs or bool((game.numbers("merged_edges", "minimum") > 0).any())

    def with_marginal_costs(self, accounts: Accounts, by_edge: Array) -> Array:
        for table, (variable, _, _) in _BLOCKS.items():
            if variable in accounts.problem.columns:
                row, edge = _edges_behind(accounts.game, table)
                added = accounts.marginal_costs[accounts.problem[variable]][row]
                by_edge = by_edge + sum_by(edge, added, accounts.game.count("edges"))
        return by_edge


def with_merged_rents(accounts: Accounts, table: str, result_row: Array, rents: Array) -> Array:
    """The capacity rents of the results' `firms` or `edges`: a merged firm's own where it has a capacity.

    `result_row` gives the row in which each member is reported.
    """
    game, merged = accounts.game, MERGED[table]
    if (variable := _BLOCKS[merged][0]) not in accounts.problem.columns:
        return rents
    row, member = membership(game.tables, merged, game.periods.count)
    is_whole = np.isin(game.timed[merged].labels("firm").expand(), game.names["owners"])
    bounded = np.flatnonzero(is_whole & np.isfinite(game.costs[merged].capacity))
    reported = result_row[spread(game.count(merged), row, member)[bounded]]
    own = sum_by(reported, accounts.rents[accounts.problem[variable].start + bounded], len(rents))
    return np.where(np.isin(np.arange(len(rents)), reported), own, rents)


def _is_used(game: Game, table: str) -> bool:
    timed, schema = game.timed[table], _SCHEMAS[table]
    return bool(timed.size) and any(timed.given(c).any() for c in (*schema.numbers, *schema.formulas))


def _edges_behind(game: Game, table: str) -> tuple[Array, Array]:
    """Pairs of a position in the merged table and an edge whose sales count in it."""
    row, member = membership(game.tables, table, game.periods.count)
    if table == "merged_edges":
        return row, member
    edges = pd.DataFrame({"member": game.edge_firm}).reset_index(names="edge")
    pairs = pd.DataFrame({"row": row, "member": member}).merge(edges)
    return pairs["row"].to_numpy(), pairs["edge"].to_numpy()


def _may_buy(game: Game, table: str) -> Array:
    row, edge = _edges_behind(game, table)
    # Free bookings leave the floor on a firm's total in place.
    least = game.numbers if table == "merged_edges" else game.stated_numbers
    buys = least("edges", "minimum")[edge] < 0
    return sum_by(row, buys, game.count(table)) > 0
