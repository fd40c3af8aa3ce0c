"""The equilibrium conditions as a block of the user's own model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import NumericValue

from nccmodel.drivers.records import RECORD
from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.models.account_expressions import add_accounts
from nccmodel.models.cell_values import with_cell_values
from nccmodel.models.complementarity import build_complementarity
from nccmodel.models.params import Cell
from nccmodel.models.user_model import writer_for_user
from nccmodel.network.changes import effective
from nccmodel.network.network import Network, game_of
from nccmodel.network.variants import table_named
from nccmodel.problem.compile import declared_numbers
from nccmodel.tables.addresses import cells_named, rows_named, rows_or_members
from nccmodel.tables.headers import suggestion
from nccmodel.tables.schema import SCHEMAS

_ALWAYS_IN_THE_MODEL = ("linear_cost", "quadratic_cost", "contract", "conduct", "bound", "intercept", "tax")
Choices = dict[tuple[str, str], str]  # by table and column: a block of variables that firms choose


def embed(block: BlockData, network: Network, **tables: Mapping[Any, Mapping[str, Any]]) -> None:
    """Put the game's equilibrium conditions on an empty Block of your model.

    Each keyword names a table, and maps its rows to columns and your own Var, Param or expression:
    `firms={"A": {"linear_cost": 10 + model.tax}}`. The column `quantity`, of an edge, firm, plant or
    expansion, takes that choice away from its firm, as for a Stackelberg leader; so do a store's `injection`,
    `withdrawal` and `level`. With periods an expression holds in all of them, unless its row's key starts
    with a period, as in `("winter", "A")`, or it is a dict or a component indexed by period.
    """
    if not isinstance(block, BlockData) or not block.is_constructed():
        raise InputError("embed needs a Block of a ConcreteModel; write model.market = pyo.Block() first")
    game = game_of(network)
    choices = _choices(game)
    cells = _cells(game, tables, choices)
    inputs = {cell: expression for cell, expression in cells.items() if cell[:2] not in choices}
    writer = writer_for_user(_with_stand_ins(game, inputs), block, _on_edges(game, inputs))
    given = {
        writer.problem[choices[name, column]].start + row: expression
        for (name, column, row), expression in cells.items()
        if (name, column) in choices
    }
    build_complementarity(writer, given)
    if writer.params.unused_overrides:
        name, column, row = next(iter(writer.params.unused_overrides))
        for component in writer.record.components:
            block.del_component(component)
        delattr(block, RECORD)
        remedy = (
            "For a linear curve use intercept and slope" if name == "markets" else "Set it in the network"
        )
        raise InputError(
            f"{name} {game.timed[name].row_name(row)!r}: {column} is no Param of the equilibrium "
            f"conditions, so it cannot be your own expression. {remedy}"
        )
    add_accounts(writer)


def _choices(game: Game) -> Choices:
    choices = {("edges", "quantity"): "sales", ("firms", "quantity"): "total"}
    for block in declared_numbers(game).columns.values():
        if block.firm is not None and block.reported and block.reported[0] in SCHEMAS:
            table = block.reported[0]
            if block.size == game.count(table):
                choices[block.reported] = block.name
    return choices


def _cells(game: Game, tables: Mapping[str, Any], choices: Choices) -> dict[Cell, Any]:
    """What is given for one period beats what is given for all."""
    general: dict[Cell, Any] = {}
    dated: dict[Cell, Any] = {}
    for name, rows in tables.items():
        table = table_named(game, name)
        known = [*SCHEMAS[name].numbers, *(column for among, column in choices if among == name)]
        for key, columns in rows.items():
            if not isinstance(columns, Mapping):
                raise InputError(
                    f"{name}[{key!r}] must map columns to expressions, such as {{'capacity': model.size}}"
                )
            period, own_key = _split_key(game, name, key)
            own_rows = rows_or_members(game.tables, name, own_key)
            for column, value in columns.items():
                if column not in known:
                    raise InputError(
                        f"{name} has no column {column!r}{suggestion(column, known)}; use {', '.join(known)}"
                    )
                if any(at.table != name for at in cells_named(game.tables, name, own_key, column)):
                    raise InputError(
                        f"{column} of {name}[{key!r}] is a total of a merged firm, which cannot be an "
                        "expression; name its members"
                    )
                for when, expression in _by_period(game, name, f"{column} of {name}[{key!r}]", period, value):
                    firsts = range(0, game.count(name), table.size) if when is None else [when * table.size]
                    for row in np.add.outer(firsts, own_rows).ravel().tolist():
                        (general if when is None else dated)[name, column, row] = expression
    return general | dated


def _split_key(game: Game, table: str, key: Any) -> tuple[Any, Any]:
    """The period's name, or None, and the row's."""
    width = len(SCHEMAS[table].key)
    if not (game.has_periods and isinstance(key, tuple) and len(key) == width + 1):
        return None, key
    if width == 1 and all(name in game.names[table] for name in key) and key[0] not in game.names["periods"]:
        return None, key  # two rows
    return key[0], key[1] if width == 1 else key[1:]


def _by_period(
    game: Game, table: str, what: str, period: Any, value: Any
) -> Iterator[tuple[int | None, Any]]:
    """Each period's position, or None for all, with its expression."""
    is_indexed = isinstance(value, Mapping) or getattr(value, "is_indexed", bool)()
    if is_indexed and period is not None:
        raise InputError(f"{what} names a period in its key and has an index too; keep one of the two")
    if (is_indexed or period is not None) and not (game.has_periods and SCHEMAS[table].timed):
        raise InputError(f"{what} cannot differ between periods; give one expression")
    for when, expression in value.items() if is_indexed else [(period, value)]:
        if not isinstance(expression, Real | NumericValue):
            raise InputError(f"{what} is {expression!r}; give a number, or a Var, Param or expression")
        if when is None:
            yield None, expression
        else:
            yield from (
                (position, expression) for position in rows_named(game.tables["periods"], when).tolist()
            )


def _with_stand_ins(game: Game, inputs: dict[Cell, Any]) -> Game:
    """The arrays need a number in each such cell, of the right size, and not 0 where that drops a term."""
    columns: dict[tuple[str, str], dict[int, float]] = {}
    old = {cell: effective(game, game.tables[cell[0]], cell[1]) for cell in {cell[:2] for cell in inputs}}
    may_be_zero = set(_ALWAYS_IN_THE_MODEL)
    if game.settings.arbitrage:  # together these lift the floor from a firm's bookings
        may_be_zero -= {"contract", "conduct"}
    for (name, column, row), expression in inputs.items():
        candidates = pyo.value(expression, exception=False), old[name, column][row], 1.0
        columns.setdefault((name, column), {})[row] = next(
            float(number)
            for number in candidates
            if number is not None and np.isfinite(number) and (number or column in may_be_zero)
        )
    values = {cell: (np.array(list(rows)), np.array(list(rows.values()))) for cell, rows in columns.items()}
    return with_cell_values(game, values)


def _on_edges(game: Game, inputs: dict[Cell, Any]) -> dict[Cell, Any]:
    """A firm's conduct enters the model through those of its edges that have none of their own."""
    inherited: dict[Cell, Any] = {
        ("edges", "conduct", edge): inputs[cell]
        for edge in np.flatnonzero(~game.timed["edges"].given("conduct")).tolist()
        if (cell := ("firms", "conduct", int(game.edge_firm[edge]))) in inputs
    }
    return inherited | {cell: value for cell, value in inputs.items() if cell[:2] != ("firms", "conduct")}
