"""Cells named in one string, as scenario tables and the command line name them: table.row.column."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.game.variants import find_rows, table_named
from nccmodel.maths.functions import Array
from nccmodel.tables.headers import known_name, suggestion
from nccmodel.tables.schema import SCHEMAS


@dataclass(frozen=True)
class Address:
    table: str
    rows: Array
    column: str


def rows_at(game: Game, address: str) -> tuple[str, Array]:
    """`firms.A`, `edges.A.north` or `markets.*`. Names may hold dots themselves."""
    typed, _, name = address.strip().partition(".")
    table = table_named(game, known_name(typed, SCHEMAS) or typed)
    if name == "*":
        return table.name, find_rows(game, table, None)
    key = SCHEMAS[table.name].key
    if len(key) == 1:
        return table.name, find_rows(game, table, name)
    parts = [table.labels(column).expand() for column in key]
    spelled = [[part for part in row if part is not None] for row in zip(*parts)]
    exact = [row for row, names in enumerate(spelled) if ".".join(names) == name]
    rows = exact or [row for row, names in enumerate(spelled) if name in (f"{names[0]}.*", f"*.{names[-1]}")]
    if not rows or len(exact) > 1:
        raise InputError(
            f"{table.name} has {len(exact) or 'no'} rows named {name!r}; "
            f"write {table.name}.{'.'.join(key[:2]).upper()}"
        )
    return table.name, np.array(rows)


def cells_at(game: Game, address: str) -> Address:
    """`firms.A.capacity`, `edges.A.north.contract`, `edges.A.*.contract` or `markets.*.elasticity`."""
    if address.count(".") < 2:
        raise InputError(f"{address!r} names no cell; write table.row.column, such as firms.A.capacity")
    place, _, typed = address.strip().rpartition(".")
    table, rows = rows_at(game, place)
    schema = SCHEMAS[table]
    free = [column for column in schema.columns if column not in schema.key]
    if (column := known_name(typed, free)) is None:
        raise InputError(
            f"{table} has no column {typed!r} to change{suggestion(typed, free)}; use {', '.join(free)}"
        )
    return Address(table, rows, column)
