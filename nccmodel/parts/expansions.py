"""Expansions: capacity that may be built, at a cost of the amount.

    quantity + headroom = per unit x (capacity + what has been built and is in service),   headroom >= 0

The row takes the place of the quantity's upper bound, and for a two-way link a second row that of its lower.
Whoever chooses the quantity decides and pays. The cost counts once, with the weight of the expansion's
period.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.parts.part import Part
from nccmodel.problem.layout import HORIZON, NOBODY, Layout, Size, Variables, picked, spread
from nccmodel.problem.problem import Problem
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import COSTS_AND_CAPACITY, MAX_ROWS, SCHEMAS, TAX, Number, Schema
from nccmodel.tables.table import Faults


class Expansions(Part):
    name = "expansions"
    results = {"expansions": ResultTable(("expansion",), {"quantity": "own", "cost": "money"}, timed=False)}
    weighed = "built"
    has_investment = True

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        assets = {part.singular: part.name for part in parts if part.expanded}
        delay = Number(least=0, remedy="give a whole number of periods, 0 or more")
        ratios = {
            column: Number(least=0, remedy="give 0 or more")
            for part in parts
            for column in part.grows_with_it
        }
        return {
            "expansions": Schema(
                ("expansion",),
                ("expansion",),
                (*assets, "period"),
                {"delay": delay, **COSTS_AND_CAPACITY, "tax": TAX, **ratios},
                ("cost_formula",),
                assets | {"period": "periods"},
                timed=False,
                format=2,
            )
        }

    def check(self, game: Game, faults: Faults) -> None:
        table, delay = game.tables["expansions"], game.numbers("expansions", "delay")
        kinds = [column for column in SCHEMAS["expansions"].refers if column != "period"]
        message = f"an expansion enlarges one thing; fill in exactly one of {', '.join(kinds)}"
        faults.rows(table, np.sum([table.given(kind) for kind in kinds], axis=0) != 1, "", message)
        faults.rows(
            table, delay != np.floor(delay), "delay", "{value} is not whole; give a number of periods"
        )
        message = (
            "{value} counts from the expansion's period, which is blank; give the period in which it is "
            "decided"
        )
        faults.rows(table, (delay > 0) & ~table.given("period"), "delay", message)
        for part in _expandable(game):
            _check_assets(game, part, faults)
        for column in SCHEMAS["expansions"].numbers.keys() - {"delay", "tax", *COSTS_AND_CAPACITY}:
            takers = [part.singular for part in game.parts if column in part.grows_with_it]
            misplaced = (table.numbers(column) > 0) & ~np.any([table.given(kind) for kind in takers], axis=0)
            faults.rows(
                table, misplaced, column, "{value} does not apply to what this row expands; clear the cell"
            )
        if table.size * game.periods.count > MAX_ROWS:
            size = f"{table.size:,} expansions x {game.periods.count:,} periods"
            faults.header(table, "", f"{size} is over the limit of {MAX_ROWS:,}; use fewer of either")

    def declare(self, game: Game, layout: Layout) -> None:
        """Who decides depends on other parts' variables, so all is done in `connect`."""

    def connect(self, game: Game, layout: Layout) -> None:
        built, serves = built_variables(game, layout), in_service(game)
        for part in _expandable(game):
            asset = game.at("expansions", part.singular)
            expansion, when = np.nonzero(serves & (asset >= 0)[:, None])
            served = when * game.rows_in_a_period(part.name) + asset[expansion]
            for block in (
                layout.columns[n] for n in (part.expanded, *part.also_expanded) if n in layout.columns
            ):
                place = spread(game.count(part.name), block.index[0][1], np.arange(block.size))[served]
                place, own = place[place >= 0], expansion[place >= 0]
                _enlarge(
                    layout, block, place, built[own], picked(layout.capacities[block.name].per_unit, place)
                )
            for column, name in part.grows_with_it.items():
                grows = game.numbers("expansions", column)[expansion] > 0
                gain = layout.input("expansions", column)[expansion[grows]]
                _enlarge(layout, layout.columns[name], served[grows], built[expansion[grows]], gain)

    def may_reward_sales(self, game: Game) -> bool:
        return False

    def blame(self, problem: Problem, ray: Array, slopes: Array, faults: Faults) -> None:
        message = (
            "profit is unbounded: each unit built earns more than it costs, however many are. "
            "Give the expansion a capacity or a rising cost, or the market a falling price"
        )
        faults.rows(problem.game.tables["expansions"], ray[problem["built"]] > 0, "", message)

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        built = accounts.problem["built"]
        columns = {"quantity": accounts.x[built] + 0.0, "cost": accounts.own_costs[built] + 0.0}
        return accounts.frame(name, "expansions", columns, "expansions")

    def notes(self, accounts: Accounts) -> Iterator[str]:
        game = accounts.game
        if (late := ~in_service(game).any(axis=1)).any():
            yield (
                f"The {game.label('expansions', late.argmax())} is delayed past the last period, and so "
                "never serves."
            )
        if (sunk := game.numbers("expansions", "fixed_cost") != 0).any():
            yield (
                f"The fixed_cost of {game.label('expansions', sunk.argmax())} is paid whether or not "
                "anything is built."
            )


def built_variables(game: Game, layout: Layout) -> Array:
    """Declared by the first part to connect to them, when all that they enlarge exists."""
    if "built" in layout.columns:
        return layout.column("built")
    count, period = game.count("expansions"), game.at("expansions", "period")
    firm, size = np.full(count, NOBODY), np.ones(count)
    for part in _expandable(game):
        block, asset = layout.columns[str(part.expanded)], game.at("expansions", part.singular)
        size[asset >= 0] = np.max(block.natural_size.quantity)
        if block.firm is not None:
            firm[asset >= 0] = block.firm[asset[asset >= 0]]
    return layout.variables(
        "built",
        layout.every("expansions"),
        upper=layout.capacity("expansions"),
        table="expansions",
        firm=firm,
        period=np.where(period >= 0, period, HORIZON),
        is_stock=True,
        is_investment=True,
        natural_size=Size(quantity=size, price=None),
        reported=("expansions", "quantity"),
        costless=np.ones(count, bool),
    )


def _expandable(game: Game) -> list[Part]:
    return [part for part in game.parts if part.expanded]


def in_service(game: Game) -> Array:
    """By expansion and period: whether what is built is in service."""
    periods, decided = game.periods, game.at("expansions", "period")
    serves = np.ones((len(decided), periods.count), bool)
    delay = game.numbers("expansions", "delay")
    dated = np.flatnonzero(decided >= 0)
    ready = periods.depth >= (periods.depth[decided[dated]] + delay[dated])[:, None]
    serves[dated] = periods.follow(decided[dated]) & ready
    return serves


def _check_assets(game: Game, part: Part, faults: Faults) -> None:
    table, asset = game.tables["expansions"], game.at("expansions", part.singular)

    def by_expansion(by_row: Array) -> Array:
        return np.append(by_row.reshape(game.periods.count, -1).all(axis=0), (False, False))[asset]

    unlimited = np.isinf(game.numbers(part.name, "capacity")) & ~np.isfinite(
        game.timed[part.name].numbers("reverse_capacity")
    )
    message = "{value} has no capacity, so it is unlimited already; give it one, which may be 0"
    faults.rows(table, by_expansion(unlimited), part.singular, message)
    for column, name in part.grows_with_it.items():
        unlimited = by_expansion(np.isinf(game.numbers(part.name, f"{name}_capacity")))
        message = f"{{value}} adds nothing to an unlimited {name}_capacity; give that a limit, such as 0"
        faults.rows(table, unlimited & (table.numbers(column) > 0), column, message)
    scarce = ~by_expansion(~(game.timed[part.name].numbers("scarcity_cost") > 0)) & (asset >= 0)
    message = (
        "{value} has a scarcity_cost, whose curve depends on the capacity, and cannot be expanded; "
        f"expand a second {part.singular} with capacity 0 instead"
    )
    faults.rows(table, scarce, part.singular, message)


def _enlarge(layout: Layout, block: Variables, served: Array, built: Array, gain: Any) -> None:
    for sign in (1.0, -1.0) if block.two_way else (1.0,):
        _replace_bound(layout, block, sign, served, built, gain)


def _replace_bound(
    layout: Layout, block: Variables, sign: float, served: Array, built: Array, gain: Any
) -> None:
    """Turn one bound of the `served` variables into rows, in which each gains from what is `built` for it."""
    bounded = np.flatnonzero(layout.is_bounded(block, sign)[served])
    rows, row_of = np.unique(served[bounded], return_inverse=True)
    if not rows.size:
        return
    stated, columns = layout.capacities[block.name], block.positions[rows]
    index = {table: positions[rows] for table, positions in block.index}
    name = f"{block.name}_reverse" if sign < 0 else block.name
    traits: dict[str, Any] = {
        "firm": None if block.firm is None else block.firm[rows],
        "is_stock": block.is_stock,
    }
    ceilings = layout.equations(
        f"{name}_ceiling",
        index,
        multiplier=f"{name}_ceiling_rent",
        unit=picked(block.natural_size.quantity, rows),
        **traits,
    )
    headroom = layout.variables(f"{name}_headroom", index, **traits)
    layout.add_slack(ceilings, headroom)
    layout.put(ceilings, columns, sign)
    layout.put(ceilings[row_of], built[bounded], -picked(gain, bounded))
    layout.add_constant(ceilings, sign * (stated.upper if sign > 0 else stated.lower)[rows])
    (layout.upper if sign > 0 else layout.lower).append((columns, sign * np.inf))
    layout.stand_ins.append((columns, headroom))
