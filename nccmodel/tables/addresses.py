"""Rows by their names, and cells named in one string: table.row.column."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import known_name, suggestion
from nccmodel.tables.moments import respelled
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.spelling import as_seen
from nccmodel.tables.table import Table


@dataclass(frozen=True)
class Address:
    table: str
    rows: Array
    column: str
    period: int | None = None  # None is every period


def known_table(name: str) -> str:
    if name not in SCHEMAS:
        raise InputError(f"{name!r} is no table{suggestion(name, SCHEMAS)}; use one of {', '.join(SCHEMAS)}")
    return name


def rows_named(table: Table, names: Any) -> Array:
    """Row positions for None (all rows), one name or key tuple, or a collection of them."""
    if names is None:
        return np.arange(table.size)
    key = SCHEMAS[table.name].key
    is_one = (
        isinstance(names, str)
        or not isinstance(names, Iterable)
        or (isinstance(names, tuple) and len(key) > 1)
    )
    names = [names] if is_one else names
    if table.name == "periods":
        names = respelled((as_name(name) or "" for name in names), table.labels("period").distinct)
    return np.array([row for name in names for row in _rows_of(table, name)], int)


def _rows_of(table: Table, name: Any) -> list[int]:
    key, hint = SCHEMAS[table.name].key, ""
    if len(key) > 1:
        name = tuple(map(as_name, name)) if isinstance(name, tuple | list) else name
        if name in table.rows_by_key:
            return [table.rows_by_key[name]]
    else:
        name, known = as_name(name), table.labels(key[0]).distinct
        if name in known:
            return [known.get_loc(name)]
        if (
            name is not None
            and (members := np.flatnonzero(table.labels("merged_into").expand() == name)).size
        ):
            return members.tolist()
        if (
            len(alike := [row for row, other in enumerate(known) if as_seen(other) == as_seen(str(name))])
            == 1
        ):
            return alike
        hint = suggestion(str(name), known)
    raise InputError(f"{table.name} has no row {name!r}{hint}; rows are named by {', '.join(key)}")


def rows_in(tables: Mapping[str, Table], address: str) -> tuple[str, Array]:
    """`firms.A`, `edges.A.north` or `markets.*`. Names may hold dots themselves."""
    typed, _, name = address.strip().partition(".")
    table = tables[known_table(known_name(typed, SCHEMAS) or typed)]
    key = SCHEMAS[table.name].key
    if name == "*" or len(key) == 1:
        rows = rows_named(table, None if name == "*" else name)
        if not len(rows):
            raise InputError(f"{address!r} names no row, as the network has no {table.name}")
        return table.name, rows
    found = table.rows_by_address.get(name) or [
        row
        for other, rows in table.rows_by_address.items()
        if as_seen(other) == as_seen(name)
        for row in rows
    ]
    if not found or (len(found) > 1 and "*" not in name):
        raise InputError(
            f"{table.name} has {len(found) or 'no'} rows named {name!r}; "
            f"write {table.name}.{'.'.join(key[:2]).upper()}"
        )
    return table.name, np.array(found)


def cells_in(tables: Mapping[str, Table], address: str) -> Address:
    """`firms.A.capacity`, `edges.A.*.contract`, or for one period `markets.*.intercept@winter`."""
    address, period = _split_period(tables["periods"], address.strip())
    if address.count(".") < 2:
        raise InputError(f"{address!r} names no cell; write table.row.column, such as firms.A.capacity")
    place, _, typed = address.rpartition(".")
    table, rows = rows_in(tables, place)
    free = SCHEMAS[table].changeable
    if (column := known_name(typed, free)) is None:
        raise InputError(
            f"{table} has no column {typed!r} to change{suggestion(typed, free)}; use {', '.join(free)}"
        )
    if period is not None and not can_vary(table, column):
        raise InputError(f"{address} is the same in every period; leave out the @ and the period")
    return Address(table, rows, column, period)


def can_vary(table: str, column: str) -> bool:
    return SCHEMAS[table].timed and column in SCHEMAS[table].numbers and column not in ("x", "y")


def _split_period(periods: Table, address: str) -> tuple[str, int | None]:
    """Rows and periods may have @ and dots in their names, so the period is what follows `.column@`."""
    for at in (position for position, letter in enumerate(address) if letter == "@"):
        cell, period = address[:at], address[at + 1 :]
        table = known_name(cell.partition(".")[0], SCHEMAS)
        if table and cell.count(".") > 1 and known_name(cell.rpartition(".")[2], SCHEMAS[table].columns):
            if not periods.size:
                raise InputError(f"{address!r} names a period, but the network has none; leave out @{period}")
            return cell, int(rows_named(periods, period)[0])
    return address, None


def row_address(table: Table, row: int) -> str:
    names = (table.cell(column, row) for column in SCHEMAS[table.name].key)
    return ".".join([table.name, *(name for name in names if name is not None)])
