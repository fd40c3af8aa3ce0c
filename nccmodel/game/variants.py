"""Changed copies of a game: other values, fewer rows, merged firms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.cell_changes import assign
from nccmodel.game.changes import Change, with_changes
from nccmodel.game.game import Game
from nccmodel.game.periods import varying_cells
from nccmodel.game.resolve import resolve
from nccmodel.maths.formula import as_joint_formula
from nccmodel.maths.functions import Array
from nccmodel.parts import PARTS
from nccmodel.tables.addresses import known_table, rows_named
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import known_name, names_a_cell, suggestion
from nccmodel.tables.reading import read_column, read_table
from nccmodel.tables.schema import SCHEMAS, SETTINGS
from nccmodel.tables.table import Faults, Table


def table_named(game: Game, name: str) -> Table:
    return game.tables[known_table(name)]


def with_values(game: Game, name: str, names: Any, values: Mapping[str, Any]) -> Game:
    table = table_named(game, name)
    if name == "settings":
        if names is not None:
            raise InputError('settings take no rows; write with_values("settings", arbitrage=True)')
        faults = Faults()
        return resolve(game.tables | {name: with_settings(table, values, faults)}, faults)
    return with_changes(
        game,
        [
            change
            for column, value in values.items()
            for change in _changes(game, table, names, column, value)
        ],
    )


def _changes(game: Game, table: Table, names: Any, column: str, value: Any) -> Iterator[Change]:
    free = SCHEMAS[table.name].changeable
    if table.name == "periods" and names_a_cell(column):
        raise InputError(
            f"{column} is changed in its own table; call with_values on that table and row, with a "
            "dictionary of periods and values"
        )
    if column not in free:
        raise InputError(
            f"{table.name} has no column {column!r} to change{suggestion(column, free)}; use "
            f"{', '.join(free)}"
        )
    if not isinstance(value, Mapping | pd.Series | pd.DataFrame):
        if names is None and not table.size:
            raise InputError(
                f"the network has no {table.name}, so {column} would change nothing; add some first"
            )
        yield Change(table.name, column, rows_named(table, names), value)
    elif names is not None and game.has_periods and not isinstance(value, pd.DataFrame):
        rows, periods = rows_named(table, names), rows_named(game.tables["periods"], list(value.keys()))
        cells = [cell for _, cell in value.items() for _ in rows]
        yield Change(table.name, column, np.tile(rows, len(periods)), cells, periods.repeat(len(rows)))
    elif names is not None:
        raise InputError(f"{column} is given by name, so leave out the rows argument")
    elif isinstance(value, pd.DataFrame):
        yield _by_period_and_row(game, table, column, value)
    else:
        found = [(row, cell) for name, cell in value.items() for row in rows_named(table, name)]
        yield Change(
            table.name, column, np.array([row for row, _ in found], int), [cell for _, cell in found]
        )


def _by_period_and_row(game: Game, table: Table, column: str, frame: pd.DataFrame) -> Change:
    """A blank in the frame changes nothing."""
    if not game.has_periods:
        raise InputError(f"{column} is given by period, but the network has none; call with_periods first")
    periods = rows_named(game.tables["periods"], list(frame.index))
    named = [rows_named(table, [name]) for name in frame.columns]
    cells = frame.to_numpy()[:, np.repeat(np.arange(len(named)), [len(rows) for rows in named])]
    when, which = np.nonzero(pd.notna(cells))
    rows = np.concatenate([np.empty(0, int), *named])
    return Change(table.name, column, rows[which], cells[when, which], periods[when])


def with_settings(table: Table, values: Mapping[str, Any], faults: Faults) -> Table:
    pairs = [*zip(table.labels("key").expand(), table.labels("value").expand()), *values.items()]
    spelling = {known_name(key, SETTINGS) or key: key for key, _ in reversed(pairs)}
    merged = {spelling[known_name(key, SETTINGS) or key]: value for key, value in pairs}
    changed = Table("settings", len(merged), notes=table.notes)
    read_column(changed, "key", pd.Series(list(merged), dtype=object), faults)
    read_column(
        changed, "value", pd.Series([as_name(value) for value in merged.values()], dtype=object), faults
    )
    return changed


def with_merger(game: Game, firms: Iterable[Any], name: Any) -> Game:
    members = [] if isinstance(firms, str) else list(firms)
    table = game.tables["firms"]
    owners = np.unique(game.owner[rows_named(table, members)])
    if len(owners) < 2:
        raise InputError(f"a merger needs a list of two or more separate firms, not {firms!r}")
    merged = as_name(name) or "+".join(game.names["owners"][owners])
    joining = np.isin(game.owner[: table.size], owners)
    if merged in game.names["owners"].delete(owners) or merged in game.names["firms"][~joining]:
        raise InputError(f"another firm is called {merged!r}; give the merged firm a different name")
    faults = Faults()
    return resolve(game.tables | {"firms": assign(table, "merged_into", joining, merged, faults)}, faults)


def without(game: Game, names: Mapping[str, Any]) -> Game:
    return without_rows(
        game, {name: rows_named(table_named(game, name), rows) for name, rows in names.items()}
    )


def without_rows(game: Game, removed: Mapping[str, Array]) -> Game:
    """The game without these rows, and without all that depends on them."""
    keep = {name: np.ones(table.size, bool) for name, table in game.tables.items()}
    for name, rows in removed.items():
        keep[name][rows] = False
    kept = -1
    while kept != (kept := sum(int(mask.sum()) for mask in keep.values())):
        _drop_dependents(game, keep)
    if game.links and not keep[game.links].any():
        raise InputError(
            f"a network without any {game.links} has free transport everywhere; to cut the last link, "
            "set its capacity to 0"
        )
    if game.has_periods and not keep["periods"].any():
        raise InputError(
            "no period would be left, as a period takes with it those that name it in `after`; keep one, "
            "or use with_periods(None) for the game without time"
        )
    tables = game.tables | {
        "firms": _without_closed_markets(game, keep),
        "periods": _without_lost_cells(game, keep),
    }
    if not game.links:
        tables |= _without_places(game, tables, keep["markets"])
    tables = {name: table.take(np.flatnonzero(keep[name])) for name, table in tables.items()}
    if game.links and not keep["markets"].all():
        tables["nodes"] = _with_junctions(
            tables["nodes"], game.tables["markets"].take(np.flatnonzero(~keep["markets"]))
        )
    if (
        game.tables["periods"].given("after").any()
        and tables["periods"].size > 1
        and not tables["periods"].given("after").any()
    ):
        raise InputError(
            "only first periods would be left, which would then follow each other; keep a later one"
        )
    return resolve(tables, Faults())


def _drop_dependents(game: Game, keep: dict[str, Array]) -> None:
    # A market that goes leaves its place behind, as its links and plants outlive its demand.
    places = np.append(np.ones(len(keep["markets"]), bool), keep["nodes"])
    for name, schema in SCHEMAS.items():
        for column, target in schema.refers.items():
            exists = np.append(places if target == "nodes" else keep[target], True)
            keep[name] &= exists[game.at(name, column)[: len(keep[name])]]
    # A firm that loses its last plant has nothing to sell; left alone, it would produce for free.
    supplied = ~game.is_supplier[: len(keep["firms"])]
    for part in game.parts:
        if len(firm := part.suppliers(game)):
            firm = firm[: len(keep[part.name])]
            supplied[firm[keep[part.name] & (firm >= 0)]] = True
    keep["edges"] &= supplied[game.edge_firm[: len(keep["edges"])]]
    for part in game.parts:
        part.on_removal(game, keep)


def _without_closed_markets(game: Game, keep: dict[str, Array]) -> Table:
    """The firms, with sales of 0 in their joint costs for the markets that are gone."""
    firms = game.tables["firms"]
    for joint in game.joint if not keep["markets"].all() else ():
        reached = [market for market, edge in zip(joint.markets, joint.first_edges) if keep["edges"][edge]]
        text = as_joint_formula(joint.formula.text, reached, game.names["markets"]).text
        firms = assign(firms, "joint_cost", [joint.firm], [text], Faults())
    return firms


def _without_lost_cells(game: Game, keep: dict[str, Array]) -> Table:
    """The periods, less the columns whose rows are all gone."""
    periods = game.tables["periods"]
    cells = varying_cells(game.tables, Faults())
    lost = {header for header, (address, _) in cells.items() if not keep[address.table][address.rows].any()}
    return replace(
        periods, extras={header: values for header, values in periods.extras.items() if header not in lost}
    )


def _without_places(game: Game, tables: Mapping[str, Table], kept_markets: Array) -> dict[str, Table]:
    """Without links a node is only a label, and is cleared where its market is gone."""
    placed = [part.name for part in PARTS if part.name in SCHEMAS and "node" in SCHEMAS[part.name].refers]
    gone = np.flatnonzero(~kept_markets)
    return {
        name: assign(
            tables[name], "node", np.isin(game.at(name, "node")[: tables[name].size], gone), None, Faults()
        )
        for name in placed
    }


def _with_junctions(nodes: Table, markets: Table) -> Table:
    added = markets.to_frame().rename(columns={"market": "node"}).filter(["node", "x", "y"])
    joined = read_table(
        "nodes", pd.concat([nodes.to_frame().filter(["node", "x", "y"]), added], ignore_index=True), Faults()
    )
    notes = pd.DataFrame(nodes.extras, range(nodes.size)).reindex(range(joined.size))
    return replace(
        joined, extras={str(name): cells.to_numpy() for name, cells in notes.items()}, notes=nodes.notes
    )
