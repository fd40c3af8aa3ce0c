"""A game to its arrays. Each part of a network adds its columns and rows here, and nowhere else."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.problem.problem import Block, Markups, Problem
from nccmodel.problem.reach import closed_variables, without_blocked_markets

_NONE = np.empty(0, int)
_COLUMNS = ("position", "output", "shipment", "pipeline_flow", "line_flow", "angle", "trade", "slack")
_ROWS = (
    "position_balance",
    "supply",
    "gas_balance",
    "pipeline_total",
    "node_balance",
    "voltage_law",
    "limit",
)


class _Builder:
    def __init__(self, game: Game) -> None:
        self.game = game
        self.columns: dict[str, Block] = {}
        self.rows: dict[str, Block] = {}
        self.entries: list[tuple[Array, Array, Array | float]] = []
        self.lower: list[Array] = []
        self.upper: list[Array] = []
        self.b: list[Array] = []

    def _block(
        self, blocks: dict[str, Block], name: str, index: dict[str, Array], table: str | None
    ) -> Block:
        start = sum(block.size for block in blocks.values())
        size = len(next(iter(index.values())))
        blocks[name] = Block(name, slice(start, start + size), tuple(index.items()), table)
        return blocks[name]

    def variables(
        self,
        name: str,
        index: dict[str, Array],
        table: str | None = None,
        lower: Array | float = 0.0,
        upper: Array | float = np.inf,
    ) -> Array:
        block = self._block(self.columns, name, index, table)
        self.lower.append(np.full(block.size, lower))
        self.upper.append(
            self.game.costs[table].upper if table in self.game.costs else np.full(block.size, upper)
        )
        return block.positions

    def equations(self, name: str, index: dict[str, Array], b: Array | float = 0.0) -> Array:
        block = self._block(self.rows, name, index, None)
        self.b.append(np.full(block.size, b))
        return block.positions

    def put(self, rows: Array, columns: Array, values: Array | float) -> None:
        """Add entries to A. A row or column of -1 stands for one that does not exist."""
        if len(rows) and min(rows.min(), columns.min()) < 0:
            kept = (rows >= 0) & (columns >= 0)
            rows, columns, values = rows[kept], columns[kept], np.broadcast_to(values, kept.shape)[kept]
        self.entries.append((rows, columns, values))

    def every(self, table: str) -> dict[str, Array]:
        return {table: np.arange(self.game.count(table))}

    def pad(self, blocks: dict[str, Block], names: tuple[str, ...]) -> None:
        for name in names:
            if name not in blocks:
                self._block(blocks, name, {"firms": _NONE}, None)

    def column(self, name: str) -> Array:
        return self.columns[name].positions


def _spread(size: int, where: Array, positions: Array) -> Array:
    spread = np.full(size, -1)
    spread[where] = positions
    return spread


def compile_game(game: Game) -> Problem:
    if game.count("edges") > 10_000:
        # glibc keeps freed memory for reuse only up to the largest block that it has seen freed. Without
        # this block, which is never touched, every temporary array would cost fresh page faults.
        np.empty(30_000_000, np.uint8)
    build = _Builder(game)
    markups = _add_markets_and_firms(build)
    if game.count("plants"):
        build.variables("output", build.every("plants"), "plants")
        if game.count("pipelines"):
            _add_pipelines(build)
        else:
            _add_supply(build)
    if game.count("lines"):
        _add_lines(build)
    if game.count("limits"):
        _add_limits(build)
    build.pad(build.columns, _COLUMNS)
    build.pad(build.rows, _ROWS)
    upper, closed = np.concatenate(build.upper), np.zeros(sum(map(len, build.upper)), bool)
    for name, mask in closed_variables(game, markups).items():
        closed[build.columns[name].span] = mask
    lower, b = np.concatenate(build.lower), np.concatenate(build.b)
    lower[closed] = upper[closed] = 0
    return without_blocked_markets(
        Problem(game, build.columns, build.rows, build.entries, b, lower, upper, closed, markups)
    )


def _add_markets_and_firms(build: _Builder) -> Markups:
    game = build.game
    sales = build.variables("sales", {"firms": game.edge_firm, "markets": game.edge_market}, "edges")
    demand = build.variables("demand", build.every("markets"))
    total = build.variables("total", build.every("firms"), "firms")
    market_rows = build.equations("market_balance", build.every("markets"))
    build.put(market_rows, demand, 1.0)
    build.put(market_rows[game.edge_market], sales, -1.0)
    firm_rows = build.equations("firm_balance", build.every("firms"))
    build.put(firm_rows[game.edge_firm], sales, 1.0)
    build.put(firm_rows, total, -1.0)
    if not game.merged:
        build.pad(build.rows, ("position_balance",))
        span = build.columns["sales"].span
        return Markups(span, sales, game.edge_firm, game.edge_market, game.conduct, game.contract)

    pairs, of_edge = np.unique(
        game.owner[game.edge_firm] * len(demand) + game.edge_market, return_inverse=True
    )
    owner, market = np.divmod(pairs, len(demand))
    index = {"owners": owner, "markets": market}
    position, rows = build.variables("position", index), build.equations("position_balance", index)
    build.put(rows[of_edge], sales, 1.0)
    build.put(rows, position, -1.0)
    conduct, contract = (
        greatest_by(of_edge, game.conduct, len(pairs)),
        sum_by(of_edge, game.contract, len(pairs)),
    )
    return Markups(build.columns["position"].span, of_edge, owner, market, conduct, contract)


def _add_supply(build: _Builder) -> None:
    game = build.game
    producers = np.flatnonzero(game.has_plants)
    rows = _spread(game.count("firms"), producers, build.equations("supply", {"firms": producers}))
    build.put(rows, build.column("total"), 1.0)
    build.put(rows[game.plant_firm], build.column("output"), -1.0)


def _add_pipelines(build: _Builder) -> None:
    game = build.game
    shippers, nodes, pipelines = np.flatnonzero(game.has_plants), game.count("nodes"), game.count("pipelines")
    firm, pipeline = np.repeat(shippers, pipelines), np.tile(np.arange(pipelines), len(shippers))
    shipment = build.variables("shipment", {"firms": firm, "pipelines": pipeline})
    flow = build.variables("pipeline_flow", build.every("pipelines"), "pipelines")
    index = {"firms": np.repeat(shippers, nodes), "nodes": np.tile(np.arange(nodes), len(shippers))}
    first = _spread(game.count("firms"), shippers, build.equations("gas_balance", index)[::nodes])
    build.put(first[game.edge_firm] + game.edge_market, build.column("sales"), 1.0)
    build.put(first[game.plant_firm] + game.plant_node, build.column("output"), -1.0)
    build.put(first[firm] + game.link_from[pipeline], shipment, 1.0)
    build.put(first[firm] + game.link_to[pipeline], shipment, -1.0)
    rows = build.equations("pipeline_total", build.every("pipelines"))
    build.put(rows[pipeline], shipment, 1.0)
    build.put(rows, flow, -1.0)


def _add_lines(build: _Builder) -> None:
    game = build.game
    nodes = game.count("nodes")
    flow = build.variables("line_flow", build.every("lines"), "lines", *game.line_bounds)
    # Without a trader the first node's balance follows from the others', and its fee is 0.
    balanced = np.arange(0 if game.settings.arbitrage else 1, nodes)
    rows = _spread(nodes, balanced, build.equations("node_balance", {"nodes": balanced}))
    build.put(rows[game.edge_market], build.column("sales"), 1.0)
    if game.count("plants"):
        build.put(rows[game.plant_node], build.column("output"), -1.0)
    build.put(rows[game.link_from], flow, 1.0)
    build.put(rows[game.link_to], flow, -1.0)
    if game.settings.arbitrage:
        trade = build.variables("trade", build.every("markets"), lower=-np.inf)
        build.put(rows[: len(trade)], trade, 1.0)
        build.put(build.rows["market_balance"].positions, trade, -1.0)

    reactance = game.tables["lines"].numbers("reactance")
    if not (alternating := np.flatnonzero(~np.isnan(reactance))).size:
        return
    start, end = game.link_from[alternating], game.link_to[alternating]
    _, island = connected_components(
        sparse.coo_array((np.ones(len(start)), (start, end)), (nodes, nodes)), False
    )
    free = np.setdiff1d(np.arange(nodes), np.unique(island, return_index=True)[1])
    angle = _spread(nodes, free, build.variables("angle", {"nodes": free}, lower=-np.inf))
    # Angles are measured in units that make the median line's flow equal its angle difference.
    susceptance = np.median(np.abs(reactance[alternating])) / reactance[alternating]
    rows = build.equations("voltage_law", {"lines": alternating})
    build.put(rows, flow[alternating], 1.0)
    build.put(rows, angle[start], -susceptance)
    build.put(rows, angle[end], susceptance)


def _add_limits(build: _Builder) -> None:
    game, terms = build.game, build.game.limit_terms
    rows = build.equations("limit", build.every("limits"), game.tables["limits"].numbers("bound"))
    build.put(rows, build.variables("slack", build.every("limits")), 1.0)
    build.put(rows[terms.limit], terms.edge, terms.weight)
    if game.count("plants"):
        build.put(rows[terms.limit], np.append(build.column("output"), -1)[terms.plant], terms.weight)
