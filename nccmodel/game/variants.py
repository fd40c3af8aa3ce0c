"""Changed copies of a game. Columns that do not change are shared, which keeps sweeps cheap."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.game.resolve import resolve
from nccmodel.maths.formula import as_joint_formula
from nccmodel.maths.functions import Array
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import suggestion
from nccmodel.tables.reading import read_column, read_table
from nccmodel.tables.schema import REFERENCE_POINT, SCHEMAS
from nccmodel.tables.table import Faults, Labels, Table, object_array

_DEFAULTS = {"capacity": np.inf, "conduct": 1.0, "weight": 1.0}


def table_named(game: Game, name: str) -> Table:
    if name not in SCHEMAS:
        raise InputError(f"{name!r} is no table{suggestion(name, SCHEMAS)}; use one of {', '.join(SCHEMAS)}")
    return game.tables[name]


def find_rows(game: Game, table: Table, names: Any) -> Array:
    """Row positions for None (all rows), one name or key tuple, or a collection of them."""
    if names is None:
        return np.arange(table.size)
    key = SCHEMAS[table.name].key
    one = (
        isinstance(names, str)
        or not isinstance(names, Iterable)
        or (isinstance(names, tuple) and len(key) > 1)
    )
    index: Any
    if len(key) == 1:
        index = table.labels(key[0]).distinct
        wanted: list[Any] = [as_name(name) for name in ([names] if one else names)]
        found = [index.get_loc(name) if name in index else -1 for name in wanted]
    else:
        cells = zip(*(table.labels(column).expand() for column in key))
        index = {tuple(part for part in parts if part is not None): row for row, parts in enumerate(cells)}
        wanted = [
            tuple(map(as_name, n)) if isinstance(n, tuple | list) else n for n in ([names] if one else names)
        ]
        found = [index.get(name, -1) for name in wanted]
    rows: list[int] = []
    for name, row in zip(wanted, found):
        if row >= 0:
            rows.append(row)
        elif table.name == "firms" and name in game.names["owners"]:
            rows += np.flatnonzero(game.owner == game.names["owners"].get_loc(name)).tolist()
        else:
            hint = suggestion(str(name), index) if len(key) == 1 else ""
            raise InputError(f"{table.name} has no row {name!r}{hint}; rows are named by {', '.join(key)}")
    return np.array(rows, int)


def effective(game: Game, table: Table, column: str) -> Array:
    """A column's numbers as the game uses them, defaults included."""
    if table.name == "edges" and column == "conduct":
        return game.conduct
    if table.name == "markets" and column in ("intercept", "slope"):
        return game.prices.parameter(column, np.nan)
    if column == "reverse_capacity":
        return -game.line_bounds[0]
    has_no_default = column in (*REFERENCE_POINT, "power", "reactance", "x", "y")
    return table.numbers(column, np.nan if has_no_default else _DEFAULTS.get(column, 0.0))


def assign(table: Table, column: str, rows: Any, values: Any, faults: Faults) -> Table:
    """The table with these cells replaced."""
    if column in SCHEMAS[table.name].numbers and np.asarray(values).dtype.kind in "fiu":
        changed = table.with_columns({column: table.numbers(column)})
        changed.columns[column][rows] = values
        where = np.zeros(table.size, bool)
        where[rows] = np.isnan(values)
        faults.rows(changed, where, column, "is NaN; give a number, or None for the default")
        return changed
    old = table.columns[column] if column in table.columns else table.labels(column)
    cells = old.expand() if isinstance(old, Labels) else old.astype(object)
    cells[rows] = object_array(values) if isinstance(values, list) else values
    changed = replace(table.with_columns({}), unreadable={})
    read_column(changed, column, pd.Series(cells, dtype=object), faults)
    return changed


def _as_intercept_and_slope(game: Game, table: Table, rows: Array) -> Table:
    """Restate linear curves that were given another way, so that their intercept or slope can be set."""
    rows = rows[game.prices.has("linear")[rows] & ~table.given("intercept")[rows]]
    if not rows.size:
        return table
    for column in ("intercept", "slope"):
        table = assign(table, column, rows, game.prices.parameter(column)[rows], Faults())
    for column in (*REFERENCE_POINT, "formula", "curve"):
        table = assign(table, column, rows, None, Faults())
    return table


def set_cells(game: Game, table: Table, column: str, rows: Array, values: Any, faults: Faults) -> Table:
    """As `assign`, but a linear curve takes an intercept or a slope however it was stated."""
    if table.name == "markets" and column in ("intercept", "slope"):
        table = _as_intercept_and_slope(game, table, rows)
    return assign(table, column, rows, values, faults)


def change_table(game: Game, table: Table, names: Any, values: Mapping[str, Any], faults: Faults) -> Table:
    schema = SCHEMAS[table.name]
    for column, value in values.items():
        if column not in schema.columns or column in schema.key:
            free = [name for name in schema.columns if name not in schema.key]
            raise InputError(
                f"{table.name} has no column {column!r} to change{suggestion(column, free)}; "
                f"use {', '.join(free)}"
            )
        if isinstance(value, Mapping | pd.Series):
            if names is not None:
                raise InputError(f"{column} is given by name, so leave out the rows argument")
            found = [(row, cell) for name, cell in value.items() for row in find_rows(game, table, name)]
            rows, value = np.array([row for row, _ in found], int), [cell for _, cell in found]
        else:
            rows = find_rows(game, table, names)
            if callable(value) and column in schema.numbers:
                with np.errstate(all="ignore"):
                    value = value(effective(game, table, column)[rows])
            if np.ndim(value) and len(value) != len(rows):
                raise InputError(f"{column} has {len(value)} values for {len(rows)} rows; give one for each")
        table = set_cells(game, table, column, rows, value, faults)
    return table


def with_values(game: Game, name: str, names: Any, values: Mapping[str, Any]) -> Game:
    faults, table = Faults(), table_named(game, name)
    if name == "settings":
        table = with_settings(table, values, faults)
    else:
        table = change_table(game, table, names, values, faults)
    return resolve(game.tables | {name: table}, faults)


def with_settings(table: Table, values: Mapping[str, Any], faults: Faults) -> Table:
    merged = dict(zip(table.labels("key").expand(), table.labels("value").expand())) | dict(values)
    changed = Table("settings", len(merged))
    read_column(changed, "key", pd.Series(list(merged), dtype=object), faults)
    read_column(
        changed, "value", pd.Series([as_name(value) for value in merged.values()], dtype=object), faults
    )
    return changed


def without(game: Game, names: Mapping[str, Any]) -> Game:
    return without_rows(
        game, {name: find_rows(game, table_named(game, name), rows) for name, rows in names.items()}
    )


def without_rows(game: Game, removed: Mapping[str, Array]) -> Game:
    keep = {name: np.ones(table.size, bool) for name, table in game.tables.items()}
    for name, rows in removed.items():
        keep[name][rows] = False
    tables = dict(game.tables)
    if (game.count("lines") or game.count("pipelines")) and not keep["markets"].all():
        tables["nodes"] = _with_junctions(game, ~keep["markets"])
        keep["nodes"] = np.append(keep["nodes"], np.ones(tables["nodes"].size - len(keep["nodes"]), bool))
    junctions = keep["nodes"][: game.tables["nodes"].size]
    node_kept = np.concatenate([np.ones(game.count("markets"), bool), junctions, [True]])
    keep["plants"] &= keep["firms"][game.plant_firm] & node_kept[game.plant_node]
    # A firm that loses its last plant has nothing to sell; left alone, it would produce for free.
    supplied = ~game.has_plants | np.isin(np.arange(game.count("firms")), game.plant_firm[keep["plants"]])
    keep["edges"] &= (keep["firms"] & supplied)[game.edge_firm] & keep["markets"][game.edge_market]
    links = "lines" if game.count("lines") else "pipelines"
    keep[links] &= node_kept[game.link_from] & node_kept[game.link_to]
    if game.count(links) and not keep[links].any():
        raise InputError(
            f"a network without any {links} has free transport everywhere; to cut the last link, "
            "set its capacity to 0"
        )
    for joint in game.joint if not keep["markets"].all() else ():  # sales in a market that is gone are 0
        reached = [market for market, edge in zip(joint.markets, joint.edges) if keep["edges"][edge]]
        text = as_joint_formula(joint.formula.text, reached, game.names["markets"]).text
        tables["firms"] = assign(tables["firms"], "joint_cost", [joint.firm], [text], Faults())
    terms = game.limit_terms
    keep["limit_terms"] &= (
        keep["limits"][terms.limit]
        & np.append(keep["edges"], True)[terms.edge]
        & np.append(keep["plants"], True)[terms.plant]
    )
    emptied = keep["limits"] & ~np.isin(np.arange(game.count("limits")), terms.limit[keep["limit_terms"]])
    for limit in game.names["limits"][emptied & (game.tables["limits"].numbers("bound") < 0)]:
        raise InputError(f"limit {limit!r} cannot hold once all its terms are gone; remove the limit too")
    keep["limits"] &= ~emptied
    if not game.count(links):
        gone = np.flatnonzero(
            ~np.append(keep["markets"], junctions)[game.plant_node] & (game.plant_node >= 0)
        )
        tables["plants"] = assign(tables["plants"], "node", gone, None, Faults())
    return resolve({name: table.take(np.flatnonzero(keep[name])) for name, table in tables.items()}, Faults())


def _with_junctions(game: Game, closed_markets: Array) -> Table:
    """The nodes table with these markets added: their links and plants outlive their demand."""
    markets = game.tables["markets"].to_frame()[closed_markets].rename(columns={"market": "node"})
    frame = pd.concat(
        [game.tables["nodes"].to_frame(), markets.filter(["node", "x", "y"])], ignore_index=True
    )
    return read_table("nodes", frame, Faults())


def with_merger(game: Game, firms: Iterable[Any], name: Any) -> Game:
    members = [] if isinstance(firms, str) else list(firms)
    table = game.tables["firms"]
    owners = np.unique(game.owner[find_rows(game, table, members)])
    if len(owners) < 2:
        raise InputError(f"a merger needs a list of two or more separate firms, not {firms!r}")
    merged = as_name(name) or "+".join(game.names["owners"][owners])
    joining = np.isin(game.owner, owners)
    if merged in game.names["owners"].delete(owners) or merged in game.names["firms"][~joining]:
        raise InputError(f"another firm is called {merged!r}; give the merged firm a different name")
    faults = Faults()
    return resolve(game.tables | {"firms": assign(table, "merged_into", joining, merged, faults)}, faults)
