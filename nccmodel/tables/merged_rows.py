"""The rows that stand for merged firms and their edges, and the members' rows behind them.

A checked game has a row in `merged_firms` for each merged firm, and one in `merged_edges` for each market
that it reaches, so that addresses can name them. Only rows that hold a value are shown or saved.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.maths.functions import Array
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.stacking import stacked
from nccmodel.tables.table import Labels, Table, object_array

MERGED = {"firms": "merged_firms", "edges": "merged_edges"}
MEMBERS = {merged: members for members, merged in MERGED.items()}
Key = tuple[str, ...]


def is_total(table: str, column: str) -> bool:
    """Whether this column of firms or edges is about the whole quantity, and so not true of each part."""
    return table in MERGED and column != "merged_into" and column in SCHEMAS[MERGED[table]].changeable


def members_by_key(tables: Mapping[str, Table], table: str) -> dict[Key, list[int]]:
    """For `firms` or `edges`: the rows behind each merged firm, or behind each of its edges."""
    if not tables["firms"].given("merged_into").any():
        return {}
    joined, found = _mergers_joined(tables), dict[Key, list[int]]()
    for key, row in tables[table].rows_by_key.items():
        for name in joined.get(key[0], ()) if key else ():
            found.setdefault((name, *key[1:]), []).append(row)
    return found


def _mergers_joined(tables: Mapping[str, Table]) -> dict[str, list[str]]:
    """By firm: the merged firm that it is in, then the one that this is in, and so on."""
    direct, onward = _merged_into(tables["firms"]), _merged_into(tables["merged_firms"])
    names, joined = set(direct.values()), {}
    for firm in tables["firms"].labels("firm").distinct:
        chain, name = list[str](), direct.get(firm, firm if firm in names else None)
        while name is not None and name not in chain:
            chain.append(name)
            name = onward.get(name)
        joined[firm] = chain
    return joined


def _merged_into(table: Table) -> dict[str, str]:
    pairs = zip(table.labels("firm").expand(), table.labels("merged_into").expand())
    return {firm: name for firm, name in pairs if name is not None}


def owner_names(tables: Mapping[str, Table]) -> Array:
    """By firm: who maximises its profit."""
    joined = _mergers_joined(tables)
    return object_array((joined.get(firm) or [firm])[-1] for firm in tables["firms"].labels("firm").expand())


def membership(tables: Mapping[str, Table], merged: str, periods: int = 1) -> tuple[Array, Array]:
    """Pairs of a position in the merged table and the position of one of its members."""
    table, members = tables[merged], members_by_key(tables, MEMBERS[merged])
    pairs = [(row, member) for key, row in table.rows_by_key.items() for member in members.get(key, ())]
    rows, behind = np.array(pairs, int).reshape(-1, 2).T
    period = np.arange(periods)[:, None]
    return (period * table.size + rows).ravel(), (period * tables[MEMBERS[merged]].size + behind).ravel()


def with_merged_rows(tables: Mapping[str, Table]) -> dict[str, Table]:
    """The tables with every merged row, in the order of the members. Rows without members come last."""
    complete = dict(tables)
    for members, merged in MERGED.items():
        keys = list(members_by_key(tables, members))
        if keys == list(tables[merged].rows_by_key) and len(keys) == tables[merged].size:
            continue
        stated = _stated(tables[merged])
        missing = [key for key in keys if key not in stated.rows_by_key]
        columns = {
            column: Labels(*pd.factorize(object_array(key[k] for key in missing)))
            for k, column in enumerate(SCHEMAS[merged].key)
        }
        table = stacked(stated, Table(merged, len(missing), columns))
        known = np.array([table.rows_by_key[key] for key in keys], int)
        complete[merged] = table.take(np.append(known, np.setdiff1d(np.arange(table.size), known)))
    return complete


def without_blank_merged_rows(tables: Mapping[str, Table]) -> dict[str, Table]:
    return {**tables, **{merged: _stated(tables[merged]) for merged in MEMBERS}}


def holds_values(table: Table) -> Array:
    """By row: whether any cell but its name is filled in."""
    return np.any([table.given(column) for column in SCHEMAS[table.name].changeable], axis=0)


def _stated(table: Table) -> Table:
    if not table.size:
        return table
    filled = np.any([holds_values(table), *map(pd.notna, table.extras.values())], axis=0)
    return (
        table.take(np.flatnonzero(filled)) if filled.any() else replace(Table(table.name), notes=table.notes)
    )
