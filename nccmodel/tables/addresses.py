"""Rows by their names, and cells named in one string: table.row.column."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import known_name, suggestion
from nccmodel.tables.merged_rows import MEMBERS, MERGED, is_total, membership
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
    names = _listed(table, names)
    if table.name == "periods":
        names = respelled((as_name(name) or "" for name in names), table.labels("period").distinct)
    return np.array([row for name in names for row in _rows_of(table, name)], int)


def _listed(table: Table, names: Any) -> Iterable[Any]:
    is_key = isinstance(names, tuple) and len(SCHEMAS[table.name].key) > 1
    return [names] if is_key or isinstance(names, str) or not isinstance(names, Iterable) else names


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
            len(alike := [row for row, other in enumerate(known) if as_seen(other) == as_seen(str(name))])
            == 1
        ):
            return alike
        hint = suggestion(str(name), known)
    raise InputError(f"{table.name} has no row {name!r}{hint}; rows are named by {', '.join(key)}")


def rows_or_members(tables: Mapping[str, Table], table: str, names: Any) -> Array:
    """As `rows_named`, where the name of a merged firm, or of its edge, stands for the members' rows."""
    found = (cells.rows for cells in cells_named(tables, table, names, ""))
    return np.concatenate([np.empty(0, int), *found])


def cells_named(tables: Mapping[str, Table], table: str, names: Any, column: str) -> list[Address]:
    """A column in the rows that `rows_named` takes, or in those of merged firms, in the order given."""
    if names is None or table not in MERGED or not tables[MERGED[table]].size:
        return [Address(table, rows_named(tables[table], names), column)]
    return [
        _in_column(tables, table, *_own_or_merged(tables, table, _rows_of, name), column)
        for name in _listed(tables[table], names)
    ]


def _own_or_merged(
    tables: Mapping[str, Table], table: str, look_up: Callable[[Table, Any], Any], name: Any
) -> tuple[str, Array]:
    """A firm's own name comes before that of a merged firm."""
    try:
        return table, np.array(look_up(tables[table], name), int)
    except InputError:
        if table in MERGED:
            with contextlib.suppress(InputError):
                return MERGED[table], np.array(look_up(tables[MERGED[table]], name), int)
        raise


def _in_column(tables: Mapping[str, Table], table: str, found_in: str, rows: Array, column: str) -> Address:
    """A merged firm has its totals to itself. All else, such as a cost per unit, is true of each member."""
    if found_in == table or is_total(table, column):
        return Address(found_in, rows, column)
    if column == "joint_cost":
        raise InputError("a joint_cost cannot span the members of a merged firm; set it on each member")
    merged, members = membership(tables, found_in)
    return Address(table, members[np.isin(merged, rows)], column)


def rows_in(tables: Mapping[str, Table], address: str) -> tuple[str, Array]:
    """`firms.A`, `edges.A.north` or `markets.*`. Names may hold dots themselves."""
    table, found_in, rows = _place(tables, address)
    return table, _in_column(tables, table, found_in, rows, "").rows


def _place(tables: Mapping[str, Table], address: str) -> tuple[str, str, Array]:
    """The table that is named, the one that has the rows, and the rows."""
    typed, _, name = address.strip().partition(".")
    table = known_table(known_name(typed, SCHEMAS) or typed)
    found_in, rows = _own_or_merged(tables, table, _rows_at, name)
    if not len(rows):
        raise InputError(f"{address!r} names no row, as the network has no {table}")
    return table, found_in, rows


def _rows_at(table: Table, name: str) -> Array:
    key = SCHEMAS[table.name].key
    if name == "*" or len(key) == 1:
        return rows_named(table, None if name == "*" else name)
    found = table.rows_by_address.get(name) or [
        row
        for other, rows in table.rows_by_address.items()
        if as_seen(other) == as_seen(name)
        for row in rows
    ]
    if not found or (len(found) > 1 and "*" not in name):
        absent = ", and add the row first if it is new" * (not found and "." in name)
        raise InputError(
            f"{table.name} has {len(found) or 'no'} rows named {name!r}; "
            f"write {table.name}.{'.'.join(key[:2]).upper()}{absent}"
        )
    return np.array(found)


def cells_in(tables: Mapping[str, Table], address: str) -> Address:
    """`firms.A.capacity`, `edges.A.*.contract`, or for one period `markets.*.intercept@winter`."""
    address, period = _split_period(tables["periods"], address.strip())
    if address.count(".") < 2:
        raise InputError(f"{address!r} names no cell; write table.row.column, such as firms.A.capacity")
    place, _, typed = address.rpartition(".")
    table, found_in, rows = _place(tables, place)
    free = SCHEMAS[table].changeable
    if (column := known_name(typed, free)) is None:
        raise InputError(
            f"{table} has no column {typed!r} to change{suggestion(typed, free)}; use {', '.join(free)}"
        )
    if period is not None and not can_vary(table, column):
        raise InputError(f"{address} is the same in every period; leave out the @ and the period")
    return replace(_in_column(tables, table, found_in, rows, column), period=period)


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


def reported_address(tables: Mapping[str, Table], table: str, row: int) -> str:
    """The same, but a merged firm goes by `firms` and `edges` as in results, unless a member has its name."""
    address = row_address(tables[table], row)
    if table in MEMBERS and (tables[table].cell("firm", row),) not in tables["firms"].rows_by_key:
        return MEMBERS[table] + address.removeprefix(table)
    return address
