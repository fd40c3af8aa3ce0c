"""The equilibrium conditions as a block of the user's own model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from nccmodel.errors import InputError
from nccmodel.game.changes import Change, effective, with_changes
from nccmodel.game.network import Network, game_of
from nccmodel.game.variants import table_named
from nccmodel.models.complementarity import build_complementarity
from nccmodel.models.user_model import writer_for_user
from nccmodel.models.writer import Cell
from nccmodel.tables.addresses import rows_named
from nccmodel.tables.headers import suggestion
from nccmodel.tables.schema import SCHEMAS

_QUANTITIES = {"edges": "sales", "firms": "total", "plants": "output"}
_ALWAYS_IN_THE_MODEL = ("linear_cost", "quadratic_cost", "contract", "conduct", "bound", "intercept")


def embed(block: BlockData, network: Network, **tables: Mapping[Any, Mapping[str, Any]]) -> None:
    """Put the game's equilibrium conditions on an empty Block of your model.

    Each keyword names a table, and maps its rows to columns and your own Var, Param or expression:
    `firms={"A": {"linear_cost": 10 + model.tax}}`. The column `quantity`, of an edge, firm or plant,
    takes that choice away from its firm, as for a Stackelberg leader.
    """
    if not isinstance(block, BlockData) or not block.is_constructed():
        raise InputError("embed needs a Block of a ConcreteModel; write model.market = pyo.Block() first")
    game = game_of(network)
    cells: dict[Cell, Any] = {}
    for name, rows in tables.items():
        table = table_named(game, name)
        known = [*SCHEMAS[name].numbers, *["quantity"] * (name in _QUANTITIES)]
        for key, columns in rows.items():
            if not isinstance(columns, Mapping):
                raise InputError(
                    f"{name}[{key!r}] must map columns to expressions, such as {{'capacity': model.size}}"
                )
            for column, expression in columns.items():
                if column not in known:
                    raise InputError(
                        f"{name} has no column {column!r}{suggestion(column, known)}; use {', '.join(known)}"
                    )
                every_period = np.arange(0, game.count(name), table.size)[:, None] + rows_named(table, key)
                cells |= {(name, column, row): expression for row in every_period.ravel().tolist()}

    # The arrays need a number in each such cell, of the right size, and not 0 where that would drop a term.
    changes, size = [], {name: table.size for name, table in game.tables.items()}
    overrides: dict[Cell, Any] = {}
    for (name, column, row), expression in cells.items():
        if column == "quantity":
            continue
        number = pyo.value(expression, exception=False)
        if number is None or (number == 0 and column not in _ALWAYS_IN_THE_MODEL):
            number = effective(game, game.tables[name], column)[row]
            number = number if np.isfinite(number) and (number or column in _ALWAYS_IN_THE_MODEL) else 1.0
        period = row // size[name] if game.timed[name].periods is not None else None
        changes.append(Change(name, column, np.array([row % size[name]]), float(number), period))
        if (name, column) == ("firms", "conduct"):
            inheriting = np.flatnonzero((game.edge_firm == row) & ~game.timed["edges"].given("conduct"))
            overrides = {("edges", "conduct", edge): expression for edge in inheriting.tolist()} | overrides
        else:
            overrides[name, column, row] = expression
    writer = writer_for_user(with_changes(game, changes), block, overrides)
    given = {
        writer.problem[_QUANTITIES[name]].start + row: expression
        for (name, column, row), expression in cells.items()
        if column == "quantity"
    }
    build_complementarity(writer, given)
    if writer.overrides:
        name, column, row = next(iter(writer.overrides))
        for component in writer.record.components:
            block.del_component(component)
        delattr(block, "_nccmodel")
        raise InputError(
            f"{name} {game.timed[name].row_name(row)!r}: "
            f"{column} is no Param of the equilibrium conditions, so it "
            "cannot be your own expression. For a linear curve use intercept and slope"
        )
