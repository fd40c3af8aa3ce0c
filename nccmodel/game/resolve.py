"""Tables to a Game: resolve names, and check that the tables fit together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.errors import Fault
from nccmodel.game.game import Game, Joint, LimitTerms, Settings
from nccmodel.game.shapes import check_prices_fall, joint_cost_fault
from nccmodel.game.values import check_numbers, read_costs, read_prices
from nccmodel.maths.formula import FormulaError, as_joint_formula
from nccmodel.maths.functions import Array
from nccmodel.tables.cells import as_switch
from nccmodel.tables.headers import known_name, suggestion
from nccmodel.tables.schema import FORMAT, MAX_ROWS, SCHEMAS, SETTINGS
from nccmodel.tables.table import Faults, Labels, Table

_NONE = np.empty(0, int)
_NO_NAMES = pd.Index([], dtype=object)


def resolve(tables: Mapping[str, Table], faults: Faults) -> Game:
    """The game that these tables state. Raises InputError with every fault, those given included."""
    tables = {name: tables.get(name) or Table(name) for name in SCHEMAS}
    for table in tables.values():
        if table.size:
            check_numbers(table, faults)
            _check_repeats(table, faults)
    names = {
        name: tables[name].labels(schema.key[0]).distinct if tables[name].size else _NO_NAMES
        for name, schema in SCHEMAS.items()
        if len(schema.key) == 1
    }
    for required in ("markets", "firms"):
        if not tables[required].size and not faults.found:
            faults.header(tables[required], "", f"there are no {required}; add at least one")
    names["nodes"] = _all_nodes(tables["nodes"], names, faults)

    def positions(table: str, column: str, among: str) -> Array:
        return _positions(tables[table], column, among, names[among], faults)

    edges, links = tables["edges"], "lines" if tables["lines"].size else "pipelines"
    edge_firm, edge_market = positions("edges", "firm", "firms"), positions("edges", "market", "markets")
    owner, names["owners"] = _owners(tables["firms"], names["firms"])
    firm_conduct = np.append(tables["firms"].numbers("conduct", 1.0), (1.0, 1.0))
    game = Game(
        tables=tables,
        settings=_settings(tables["settings"], faults),
        names=names,
        prices=read_prices(tables["markets"], faults),
        costs={name: read_costs(tables[name], faults) for name in ("firms", "edges", "plants", "pipelines")},
        edge_firm=edge_firm,
        edge_market=edge_market,
        conduct=edges.numbers("conduct", firm_conduct[edge_firm]),
        contract=edges.numbers("contract", 0.0),
        owner=owner,
        plant_firm=positions("plants", "firm", "firms"),
        plant_node=positions("plants", "node", "nodes"),
        link_from=positions(links, "from", "nodes"),
        link_to=positions(links, "to", "nodes"),
        limit_terms=LimitTerms(_NONE, _NONE, _NONE, np.empty(0)),
    )
    _check_links(game, faults)
    if tables["limit_terms"].size or tables["limits"].size:
        game = replace(game, limit_terms=_limit_terms(game, faults))
    resolved = (edge_firm >= 0) & (edge_market >= 0)
    reach = np.full(game.count("markets"), np.inf)
    if resolved.all() and not game.linear_prices and not game.settings.arbitrage:
        reach = game.by_market(
            np.minimum(game.costs["edges"].capacity, game.costs["firms"].capacity[edge_firm])
        )
    check_prices_fall(tables["markets"], game.prices, np.where(reach > 0, reach, np.inf), faults)
    if "joint_cost" in tables["firms"].columns:
        game = replace(game, joint=_joint_costs(game, resolved, faults))
    faults.raise_if_any()
    return game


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


def _owners(firms: Table, names: pd.Index) -> tuple[Array, pd.Index]:
    if not firms.given("merged_into").any():
        return np.arange(firms.size), names
    stated = np.where(
        firms.given("merged_into"), firms.labels("merged_into").expand(), firms.labels("firm").expand()
    )
    owner, owners = pd.factorize(stated)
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
            if value not in (str(FORMAT), f"{FORMAT}.0", f"{FORMAT},0"):
                message = f"this release reads case format {FORMAT}, not {{value}}; upgrade nccmodel"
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
    lines, pipelines, plants, firms = (
        game.tables[name] for name in ("lines", "pipelines", "plants", "firms")
    )
    if game.settings.arbitrage and not lines.size:
        faults.header(game.tables["settings"], "", "arbitrage needs lines; add them or set it to false")
    if lines.size and pipelines.size:
        faults.header(pipelines, "", "a network has pipelines or lines, not both; remove one of the tables")
    links = lines if lines.size else pipelines
    if not links.size:
        return
    loop = (game.link_from == game.link_to) & (game.link_to >= 0)
    faults.rows(links, loop, "to", "{value} is also its start; a link joins two different nodes")
    zero = lines.numbers("reactance") == 0
    faults.rows(
        lines, zero, "reactance", "is 0; give a small value, or leave it blank for a controllable line"
    )
    faults.rows(
        plants, ~plants.given("node"), "node", f"is blank; with {links.name} every plant needs a node"
    )
    position = firms.labels("firm").positions_in(game.names["firms"])
    idle = np.isin(position, game.edge_firm) & ~np.isin(position, game.plant_firm) & (position >= 0)
    faults.rows(
        firms, idle, "firm", f"{{value}} has edges but no plant; with {links.name} every seller needs one"
    )
    if pipelines.size * firms.size > MAX_ROWS:
        size = f"{firms.size:,} firms x {pipelines.size:,} pipelines"
        faults.header(pipelines, "", f"{size} is over the limit of {MAX_ROWS:,} shipments; group the firms")


def _limit_terms(game: Game, faults: Faults) -> LimitTerms:
    terms, limits = game.tables["limit_terms"], game.tables["limits"]
    limit, firm, market, plant = (
        _positions(terms, column, f"{column}s", game.names[f"{column}s"], faults)
        for column in ("limit", "firm", "market", "plant")
    )
    on_edge, on_plant = (firm != -1) & (market != -1) & (plant == -1), (plant != -1) & (market == -1)
    message = "a term weighs either a firm's sales in a market or a plant; give firm and market, or plant"
    faults.rows(terms, ~on_edge & ~on_plant, "market", message)
    foreign = on_plant & (plant >= 0) & (firm >= 0) & (np.append(game.plant_firm, (-1, -1))[plant] != firm)
    faults.rows(terms, foreign, "firm", "{value} does not own that plant; correct or clear the firm")
    width = len(game.names["markets"]) + 2
    codes, first = np.unique(game.edge_firm * width + game.edge_market, return_index=True)
    edge = np.where(on_edge, np.append(first, -1)[pd.Index(codes).get_indexer(firm * width + market)], -1)
    missing = on_edge & (firm >= 0) & (market >= 0) & (edge < 0)
    faults.rows(terms, missing, "market", "the firm has no edge to {value}; add the edge or delete the term")
    unused = limits.labels("limit").positions_in(terms.labels("limit").distinct) == -2
    faults.rows(limits, unused, "limit", "{value} has no rows in limit_terms; add some or delete the limit")
    return LimitTerms(limit, edge, np.where(on_plant, plant, -1), terms.numbers("weight", 1.0))


def _joint_costs(game: Game, resolved: Array, faults: Faults) -> list[Joint]:
    firms, markets = game.tables["firms"], game.names["markets"]
    position = firms.labels("firm").positions_in(game.names["firms"])
    joint, reasons = [], {}
    for row in np.flatnonzero(firms.given("joint_cost")).tolist():
        edges = np.flatnonzero((game.edge_firm == position[row]) & resolved)
        reached = list(markets[game.edge_market[edges]])
        try:
            formula = as_joint_formula(firms.cell("joint_cost", row), reached, markets)
        except FormulaError as error:
            reasons[row] = f"the joint cost {error}"
            continue
        used = [k for k, market in enumerate(reached) if market in formula.expr.symbols]
        joint.append(Joint(row, edges[used], [reached[k] for k in used], formula))
        upper = np.minimum(game.costs["edges"].upper[edges[used]], game.costs["firms"].upper[row])
        if reason := joint_cost_fault(joint[-1], upper.clip(0)):
            reasons[row] = f"the joint cost {reason}"
    faults.rows(firms, np.isin(np.arange(firms.size), list(reasons)), "joint_cost", reasons.__getitem__)
    return joint
