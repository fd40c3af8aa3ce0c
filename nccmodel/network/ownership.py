"""Changes of ownership: firms that merge, and plants that are sold."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.cell_changes import assign
from nccmodel.network.changes import with_changes
from nccmodel.network.removal import after_sale
from nccmodel.network.resolve import resolve, resolve_with_faults
from nccmodel.network.table_changes import Change, changed_tables, changes_by_position
from nccmodel.tables.addresses import rows_named, rows_or_members
from nccmodel.tables.cells import as_name
from nccmodel.tables.merged_rows import MERGED, holds_values
from nccmodel.tables.schema import COSTS_AND_CAPACITY, SCHEMAS
from nccmodel.tables.stacking import stacked
from nccmodel.tables.table import Faults, Table

_OBLIGATIONS = ("contract", "contract_price", "fixed_cost")  # of an edge, which stay with the seller
_INHERITED = ("conduct", "linear_cost")  # by a new firm, from the seller
_PRODUCTION = (*COSTS_AND_CAPACITY, "cost_formula")


def with_merger(game: Game, firms: Iterable[Any], name: Any) -> Game:
    members = [] if isinstance(firms, str) else list(firms)
    table, earlier = game.tables["firms"], game.tables["merged_firms"]
    owners = np.unique(game.owner[rows_or_members(game.tables, "firms", members)])
    if len(owners) < 2:
        raise InputError(f"a merger needs a list of two or more separate firms, not {firms!r}")
    merged = as_name(name) or "+".join(game.names["owners"][owners])
    joining = np.isin(game.owner[: table.size], owners)
    if merged in game.names["owners"].delete(owners) or merged in game.names["firms"][~joining]:
        raise InputError(f"another firm is called {merged!r}; give the merged firm a different name")
    # A merged firm that has values of its own joins as a whole, so that they go on applying to its members.
    kept = _merged_firms_in_use(game)
    if merged in kept:
        raise InputError(f"{merged!r} has values of its own; give the larger firm a different name")
    whole = game.names["owners"][owners].intersection(pd.Index(list(kept), dtype=object))
    joining &= ~game.names["owners"][game.owner[: table.size]].isin(whole)
    faults = Faults()
    tables = {"firms": assign(table, "merged_into", joining, merged, faults)}
    if len(whole):
        tables["merged_firms"] = assign(earlier, "merged_into", rows_named(earlier, whole), merged, faults)
    return resolve(game.tables | tables, faults)


def _merged_firms_in_use(game: Game) -> set[str]:
    """Those that have values or merged firms of their own, or that a column of the periods names."""
    names = set(game.tables["merged_firms"].labels("merged_into").distinct)
    for members, merged in MERGED.items():
        table = game.timed[merged]
        names.update(table.labels("firm").expand()[holds_values(table)])
        for name in game.names["merged_firms"].difference(game.names["firms"]):
            if any(header.startswith(f"{members}.{name}.") for header in game.tables["periods"].extras):
                names.add(name)
    return names


def with_divestiture(game: Game, plants: Any, to: Any) -> Game:
    sold = _assets(game, plants)
    sellers = pd.unique(np.concatenate([game.at(table, "firm")[rows] for table, rows in sold.items()]))
    sellers = sellers[sellers >= 0]  # an open store has none
    if (name := as_name(to)) is None or (not isinstance(to, str) and isinstance(to, Iterable)):
        raise InputError(f"plants are sold to one firm, not to {to!r}; give its name, new or not")
    is_new = name not in game.names["firms"] and name not in game.names["merged_firms"]
    if is_new:
        game = _with_new_firm(game, name, sellers)
    candidates = rows_or_members(game.tables, "firms", name)
    buyer = int(candidates[game.is_supplier[candidates].argmax()])  # in a merged firm, a member with plants
    if (own := sellers[game.owner[sellers] == game.owner[buyer]]).size:
        raise InputError(
            f"{name!r} already controls the plants of {game.names['firms'][own[0]]!r}; name another buyer"
        )
    if not game.is_supplier[buyer] and (game.edge_firm == buyer).any():
        game = _with_production_as_plant(game, buyer)

    faults, tables = Faults(), dict(game.tables)
    for table, rows in sold.items():
        tables[table] = assign(tables[table], "firm", rows, game.names["firms"][buyer], faults)
    return _with_reach(game, tables, sellers, buyer, is_new)


def _assets(game: Game, names: Any) -> dict[str, Array]:
    """By table: the rows with these names, among the tables whose rows supply a firm."""
    names = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    tables = [part.name for part in game.parts if len(part.suppliers(game))]
    if not tables:
        raise InputError("the network has no plants to sell; state firms' production in a table of plants")
    if not names:
        raise InputError("a divestiture needs a list of one or more plants")
    found: dict[str, list[int]] = {}
    for name in names:
        table = next((table for table in tables if as_name(name) in game.names[table]), tables[0])
        found.setdefault(table, []).extend(rows_named(game.tables[table], [name]))
    return {table: np.unique(rows) for table, rows in found.items()}


def _with_new_firm(game: Game, name: str, sellers: Array) -> Game:
    firms, faults = game.tables["firms"], Faults()
    # The sale's price is in no account. With its sellers' labels, the firm's profit stays in their totals.
    labels = {
        header: cells[sellers[:1]]
        for header, cells in firms.extras.items()
        if len(pd.unique(cells[sellers])) == 1
    }
    added = assign(Table("firms", 1, extras=labels), "firm", [0], name, faults)
    larger = resolve(game.tables | {"firms": stacked(firms, added)}, faults)
    if not sellers.size:
        return larger
    copies = _copied(game, larger, ("firms", sellers[:1]), ("firms", np.array([firms.size])), _INHERITED)
    return with_changes(larger, copies)


def _with_production_as_plant(game: Game, firm: int) -> Game:
    """A firm with plants sells only what they make, so what it made without any becomes a plant too."""
    name, plants, faults = game.names["firms"][firm], game.tables["plants"], Faults()
    plant = name
    while plant in game.names["plants"]:
        plant += " (own)"
    added = assign(assign(Table("plants", 1), "plant", [0], plant, faults), "firm", [0], name, faults)
    larger = resolve(game.tables | {"plants": stacked(plants, added)}, faults)
    old, new = np.array([firm]), np.array([plants.size])
    columns = [column for column in SCHEMAS["plants"].numbers if column not in _PRODUCTION]
    return with_changes(
        larger,
        [
            *_copied(game, larger, ("firms", old), ("plants", new), _PRODUCTION),
            *(Change("firms", column, old, None) for column in _PRODUCTION),
            # A column of the periods for all plants, such as their availability, was not meant for this one.
            *(Change("plants", column, new, None) for column in columns),
        ],
    )


def _with_reach(game: Game, tables: dict[str, Table], sellers: Array, buyer: int, is_new: bool) -> Game:
    """The game after the sale, in which the buyer has a copy of each seller's edge to a market new to it."""
    count, name, faults = game.tables["edges"].size, game.names["firms"][buyer], Faults()
    firm, market = game.edge_firm[:count], game.edge_market[:count]
    edges = np.flatnonzero(np.isin(firm, sellers) & ~np.isin(market, market[firm == buyer]))
    edges = np.sort(edges[np.unique(market[edges], return_index=True)[1]])
    # The copies count in the same limits, or a sale would be a way around a quota.
    term_firm, term_market = (
        game.at("limit_terms", c)[: tables["limit_terms"].size] for c in ("firm", "market")
    )
    width = len(game.names["markets"])
    on_edge = (term_market >= 0) & np.isin(term_firm * width + term_market, (firm * width + market)[edges])
    copied = {"edges": edges, "limit_terms": np.flatnonzero(on_edge)}
    for table, rows in copied.items():
        if rows.size:
            copies = assign(tables[table].take(rows), "firm", slice(None), name, faults)
            tables[table] = stacked(tables[table], replace(copies, notes=[]))

    # Until its edges go, a seller with nothing left is a fault, which `after_sale` mends.
    larger, changes = resolve_with_faults(tables, Faults()), list[Change]()
    for table, rows in copied.items():
        new = game.tables[table].size + np.arange(len(rows))
        dropped = [c for c in SCHEMAS[table].numbers if c in _OBLIGATIONS or (c == "conduct" and not is_new)]
        kept = [column for column in SCHEMAS[table].numbers if column not in dropped]
        for change in _copied(game, larger, (table, rows), (table, new), kept):
            buys_at_most = change.column == "minimum" and change.values is not None
            changes.append(replace(change, values=np.minimum(change.values, 0)) if buys_at_most else change)
        changes += [Change(table, column, new, None) for column in dropped]
    return after_sale(game, changed_tables(larger, changes, faults), faults)


def _copied(
    game: Game, larger: Game, source: tuple[str, Array], target: tuple[str, Array], columns: Iterable[str]
) -> Iterator[Change]:
    """Changes that give rows of the larger game the cells of these rows of the game, in every period."""
    (table, rows), (to_table, to_rows) = source, target
    for column in columns if rows.size else ():
        if column not in SCHEMAS[table].numbers:
            yield Change(to_table, column, to_rows, list(game.tables[table].labels(column).expand()[rows]))
            continue
        grid = np.full((game.periods.count, larger.tables[to_table].size), np.nan)
        follows = np.isnan(SCHEMAS[table].numbers[column].default)  # a blank follows another cell, and stays
        cells = game.timed[table].numbers(column) if follows else game.stated_numbers(table, column)
        grid[:, to_rows] = cells.reshape(game.periods.count, -1)[:, rows]
        yield from changes_by_position(larger, to_table, column, grid.ravel())
