"""A game without some rows, and without what makes no sense once they have gone."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.formula import as_joint_formula
from nccmodel.maths.functions import Array
from nccmodel.network.cell_changes import assign
from nccmodel.network.period_cells import varying_cells
from nccmodel.network.resolve import resolve, resolve_with_faults
from nccmodel.parts import PARTS
from nccmodel.tables.merged_rows import MEMBERS, membership
from nccmodel.tables.reading import read_table
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults, Table


def after_sale(before: Game, tables: Mapping[str, Table], faults: Faults) -> Game:
    """The game of these tables, in which plants or stores have changed hands.

    A firm that has sold its last one loses its edges, as it does when that one is removed.
    """
    faults.raise_if_any()
    game = resolve_with_faults(_with_terms_following(before, tables), faults)
    if any((positions == -2).any() for positions in game.references.values()):
        faults.raise_if_any()  # a misspelt buyer
    firms = before.tables["firms"].size
    had, has = before.is_supplier[:firms], game.is_supplier[:firms]
    for firm in np.flatnonzero(has & ~had & (before.by_firm(np.ones(before.count("edges")))[:firms] > 0))[:1]:
        warnings.warn(
            f"Firm {game.names['firms'][firm]!r} had no plants, and now sells only what its plants and "
            "stores supply. To keep its own production too, use with_divestiture or --divest.",
            stacklevel=2,
        )
    stranded = np.isin(game.edge_firm[: game.tables["edges"].size], np.flatnonzero(had & ~has))
    if stranded.any():
        return without_rows(game, {"edges": np.flatnonzero(stranded)})
    faults.raise_if_any()
    return game


def _with_terms_following(before: Game, tables: Mapping[str, Table]) -> dict[str, Table]:
    """A limit's term may name the owner beside the plant, and then names the new one."""
    terms = tables["limit_terms"]
    for column, name in SCHEMAS["limit_terms"].refers.items():
        if "firm" in SCHEMAS[name].refers:
            rows = np.flatnonzero(terms.given("firm") & terms.given(column))
            if rows.size:
                owners = tables[name].labels("firm").expand()[before.at("limit_terms", column)[rows]]
                terms = assign(terms, "firm", rows, list(owners), Faults())
    return {**tables, "limit_terms": terms}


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
    tables |= _without_lost_holders(game, keep["firms"])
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
            if column == "rent_to":  # the row outlives that firm, and the operator takes its place
                continue
            exists = np.append(places if target == "nodes" else keep[target], True)
            keep[name] &= exists[game.at(name, column)[: len(keep[name])]]
    # A firm that loses its last plant has nothing to sell; left alone, it would produce for free.
    supplied = ~game.is_supplier[: len(keep["firms"])]
    for part in game.parts:
        if len(firm := part.suppliers(game)):
            firm = firm[: len(keep[part.name])]
            supplied[firm[keep[part.name] & (firm >= 0)]] = True
    keep["edges"] &= supplied[game.edge_firm[: len(keep["edges"])]]
    for merged, members in MEMBERS.items():
        row, member = membership(game.tables, merged)
        keep[merged] &= np.isin(np.arange(len(keep[merged])), row[keep[members][member]])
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


def _without_lost_holders(game: Game, kept_firms: Array) -> dict[str, Table]:
    gone = np.flatnonzero(~kept_firms)
    return {
        name: assign(table, "rent_to", np.isin(game.at(name, "rent_to")[: table.size], gone), None, Faults())
        for name, table in game.tables.items()
        if "rent_to" in table.columns
    }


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
