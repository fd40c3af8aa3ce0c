"""Tables to a Game: resolve names, and check that the tables fit together."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from nccmodel.errors import Fault
from nccmodel.game.game import Game, Settings
from nccmodel.game.periods import read_periods
from nccmodel.game.shapes import check_expanded_costs, check_prices_fall, demand_reach
from nccmodel.maths.functions import Array
from nccmodel.network.frozen_function import frozen
from nccmodel.network.joint_costs import read_joint_costs
from nccmodel.network.period_cells import tables_in_periods
from nccmodel.network.values import check_numbers, read_costs, read_prices
from nccmodel.parts import PARTS
from nccmodel.tables.cells import as_switch
from nccmodel.tables.headers import known_name, suggestion
from nccmodel.tables.merged_rows import owner_names, with_merged_rows
from nccmodel.tables.schema import FORMAT, MAX_ROWS, SCHEMAS, SETTINGS
from nccmodel.tables.table import Faults, Labels, Table, object_array

_NONE = np.empty(0, int)
_NO_NAMES = pd.Index([], dtype=object)


def resolve(tables: Mapping[str, Table], faults: Faults) -> Game:
    """The game that these tables state. Raises InputError with every fault, those given included."""
    game = resolve_with_faults(tables, faults)
    faults.raise_if_any()
    return game


def resolve_with_faults(tables: Mapping[str, Table], faults: Faults) -> Game:
    """The same, but with the faults left to the caller, who may be about to mend them."""
    tables = all_tables(tables)
    tables["firms"] = _with_frozen_functions(tables["firms"])
    names = _names(tables, faults)
    references = {
        (name, column): _positions(table, column, among, names[among], faults)
        for name, table in tables.items()
        if table.size
        for column, among in SCHEMAS[name].refers.items()
    }
    after = references.get(("periods", "after"), _NONE)
    periods = read_periods(tables["periods"], after, _depends_on_order(tables), faults)
    timed = tables_in_periods(tables, periods, faults)
    for table in timed.values():
        if table.size:
            check_numbers(table, faults)
    owner, names["owners"] = _owners(tables, names["firms"])
    if periods.count > 1:
        owner = _in_periods(owner, len(names["owners"]), periods.count)
        for (name, column), positions in references.items():
            if SCHEMAS[name].timed:
                among = SCHEMAS[name].refers[column]
                size = len(names[among]) * SCHEMAS[among].timed
                references[name, column] = _in_periods(positions, size, periods.count)
    edge_firm, edge_market = (references.get(("edges", column), _NONE) for column in ("firm", "market"))
    firm_conduct = np.append(timed["firms"].numbers("conduct", 1.0), (1.0, 1.0))  # also for unknown firms
    game = Game(
        tables=tables,
        timed=timed,
        periods=periods,
        settings=_settings(tables["settings"], faults),
        names=names,
        references=references,
        prices=read_prices(timed["markets"], faults, references.get(("consumers", "market"), _NONE)),
        costs={name: read_costs(timed[name], faults) for name in timed if SCHEMAS[name].has_costs},
        edge_firm=edge_firm,
        edge_market=edge_market,
        conduct=timed["edges"].numbers("conduct", firm_conduct[edge_firm]),
        contract=timed["edges"].numbers("contract", 0.0),
        owner=owner,
        known_parts=tuple(PARTS),
    )
    game = _checked_with_joint_costs(game, faults)
    return game if faults.found else game.with_free_bookings()


def all_tables(tables: Mapping[str, Table]) -> dict[str, Table]:
    return with_merged_rows({name: tables.get(name) or _empty(name) for name in SCHEMAS})


def _checked_with_joint_costs(game: Game, faults: Faults) -> Game:
    """The steps that need the whole game."""
    _check_links(game, faults)
    for part in game.parts:
        part.check(game, faults)
    if not game.linear_prices:
        check_prices_fall(game.timed["markets"], game.prices, _most_supplied(game), faults)
    if "joint_cost" in game.tables["firms"].columns:
        game = replace(game, joint=read_joint_costs(game, faults))
    for part in () if faults.found else game.parts:
        part.check_demand(game, faults)
    if game.count("expansions") and not faults.found:
        check_expanded_costs(game, faults)
    return game


@cache
def _empty(name: str) -> Table:
    return Table(name)


def _with_frozen_functions(firms: Table) -> Table:
    costs = firms.columns.get("joint_cost")
    if costs is None or not any(map(callable, costs.values)):
        return firms
    return replace(
        firms,
        columns=firms.columns | {"joint_cost": Labels(costs.codes, object_array(map(frozen, costs.values)))},
    )


def _names(tables: Mapping[str, Table], faults: Faults) -> dict[str, pd.Index]:
    names = {}
    for name, table in tables.items():
        if table.size:
            _check_repeats(table, faults)
        if len(key := SCHEMAS[name].key) == 1:
            names[name] = table.labels(key[0]).distinct if table.size else _NO_NAMES
    for required in ("markets", "firms"):
        if not tables[required].size and not faults.found:
            faults.header(tables[required], "", f"there are no {required}; add at least one")
    return names | {"nodes": _all_nodes(tables["nodes"], names, faults)}


def _depends_on_order(tables: Mapping[str, Table]) -> bool:
    return bool(
        tables["stores"].size
        or tables["plants"].given("ramp").any()
        or tables["expansions"].given("period").any()
        or "branch" in map(str.lower, tables["limits"].labels("scope").values)
    )


def _in_periods(positions: Array, size: int, periods: int) -> Array:
    """References to a table of this size, from each period's rows to the same period's."""
    return np.where(positions >= 0, positions + size * np.arange(periods)[:, None], positions).ravel()


def _most_supplied(game: Game) -> Array:
    resolved = min(game.edge_firm.min(initial=0), game.edge_market.min(initial=0)) >= 0
    return demand_reach(game) if resolved else np.full(game.count("markets"), np.inf)


def all_pairs(firms: Table, markets: Table, faults: Faults) -> Table:
    """The edges of a case that gives none."""
    firm_names, market_names = firms.labels("firm").distinct, markets.labels("market").distinct
    n, m = len(firm_names), len(market_names)
    if n * m > MAX_ROWS:
        message = (
            f"with no edges table every firm reaches every market, and {n:,} firms x {m:,} markets is "
            f"over the limit of {MAX_ROWS:,} edges; add an edges table"
        )
        faults.found.append(Fault(message, "edges"))
        return Table("edges")
    firm = Labels(np.repeat(np.arange(n), m), firm_names.to_numpy())
    return Table(
        "edges", n * m, {"firm": firm, "market": Labels(np.tile(np.arange(m), n), market_names.to_numpy())}
    )


def _check_repeats(table: Table, faults: Faults) -> None:
    key = SCHEMAS[table.name].key
    code = np.zeros(table.size, np.int64)
    for step, column in enumerate(key):
        labels = table.labels(column)
        code = (pd.factorize(code)[0] if step > 1 else code) * (len(labels.values) + 1) + labels.codes + 1
    ordered = np.sort(code)
    if not (ordered[1:] == ordered[:-1]).any():
        return
    _, first, group = np.unique(code, return_index=True, return_inverse=True)

    def describe(row: int) -> str:
        earlier = first[group[row]]
        number = table.origin.row_numbers[earlier] if table.origin else earlier + 1
        return f"{table.row_name(row)!r} is repeated from row {number}; rename or delete one of the two"

    faults.rows(table, (first[group] != np.arange(table.size)) & (code > 0), key[0], describe)


def _positions(table: Table, column: str, among: str, names: pd.Index, faults: Faults) -> Array:
    if not table.size:
        return _NONE
    positions = table.labels(column).positions_in(names)

    def describe(row: int) -> str:
        name = table.cell(column, row)
        same_number = [known for known in names[:5000] if known.lstrip("0") == name.lstrip("0")]
        hint = f" (did a spreadsheet drop the zeros of {same_number[0]!r}?)" if same_number else ""
        place = "markets or nodes" if among == "nodes" else among
        return f"{name!r} is not in {place}{hint or suggestion(name, names)}; correct it or add it there"

    faults.rows(table, positions == -2, column, describe)
    return positions


def _all_nodes(nodes: Table, names: dict[str, pd.Index], faults: Faults) -> pd.Index:
    if not nodes.size:
        return names["markets"]
    repeated = nodes.labels("node").positions_in(names["markets"]) >= 0
    faults.rows(nodes, repeated, "node", "{value} is a market, and so a node already; delete this row")
    return names["markets"].append(names["nodes"]).unique()


def _owners(tables: Mapping[str, Table], names: pd.Index) -> tuple[Array, pd.Index]:
    if not tables["firms"].given("merged_into").any():
        return np.arange(tables["firms"].size), names
    owner, owners = pd.factorize(owner_names(tables))
    return owner, pd.Index(owners, dtype=object)


def _settings(table: Table, faults: Faults) -> Settings:
    values: dict[str, str | bool] = {}
    for row in range(table.size):
        typed, value = table.cell("key", row), table.cell("value", row)
        key, here = known_name(typed, SETTINGS), np.arange(table.size) == row
        if key is None and typed is not None:
            message = f"{{value}} is no setting{suggestion(typed, SETTINGS)}; use {', '.join(SETTINGS)}"
            faults.rows(table, here, "key", message)
        elif key is None or value is None:
            continue
        elif key == "format":
            if re.sub("[.,]0$", "", value) not in map(str, range(1, FORMAT + 1)):
                message = f"this release reads case formats up to {FORMAT}, not {{value}}; upgrade nccmodel"
                faults.rows(table, here, "value", message)
        elif key in values:
            faults.rows(table, here, "key", "{value} is repeated; delete one of the two")
        elif key != "arbitrage":
            values[key] = value
        elif (switch := as_switch(value)) is None:
            faults.rows(table, here, "value", "{value} is neither true nor false; give one of them")
        else:
            values[key] = switch
    return Settings(**values)  # type: ignore[arg-type]


def _check_links(game: Game, faults: Faults) -> None:
    if game.settings.arbitrage and not game.tables["lines"].size:
        faults.header(game.tables["settings"], "", "arbitrage needs lines; add them or set it to false")
    kinds = [part.name for part in game.parts if part.is_link]
    if len(kinds) > 1:
        faults.header(
            game.tables[kinds[0]],
            "",
            f"a network has {' or '.join(kinds)}, not both; remove one of the tables",
        )
    if not kinds:
        return
    loop = (game.link_from == game.link_to) & (game.link_to >= 0)
    faults.rows(
        game.timed[game.links], loop, "to", "{value} is also its start; a link joins two different nodes"
    )
    firms = game.tables["firms"]
    position = firms.labels("firm").positions_in(game.names["firms"])
    unsupplied = np.isin(position, game.edge_firm) & ~np.append(game.is_supplier, (True, True))[position]
    message = f"{{value}} has edges but no plant; with {game.links} every seller needs a plant or a store"
    faults.rows(firms, unsupplied, "firm", message)
