"""Tables to and from a networkx graph of firms and markets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from nccmodel.errors import InputError
from nccmodel.network.curves import Cost, JointCost, Price, cost_cells, price_cells
from nccmodel.tables.cells import is_blank
from nccmodel.tables.schema import SCHEMAS

if TYPE_CHECKING:
    import networkx as nx

_KINDS = ("firm", "market")  # in the order of networkx's `bipartite` attribute


def _other_tables() -> list[str]:
    return [name for name in SCHEMAS if name not in ("firms", "markets", "edges")]


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return [{str(k): v for k, v in row.items() if not is_blank(v)} for row in frame.to_dict("records")]


def graph_from_tables(tables: dict[str, pd.DataFrame]) -> nx.Graph:
    import networkx as nx

    graph = nx.Graph(**{name: _records(tables[name]) for name in _other_tables() if name in tables})
    shared = set(tables["firms"]["firm"]) & set(tables["markets"]["market"])

    def node(kind: str, name: str) -> Any:
        return (kind, name) if name in shared else name

    for side, kind in enumerate(_KINDS):
        for row in _records(tables[f"{kind}s"]):
            graph.add_nodes_from([(node(kind, row[kind]), {"kind": kind, **row, "bipartite": side})])
    for row in _records(tables["edges"]):
        graph.add_edges_from([(node("firm", row.pop("firm")), node("market", row.pop("market")), row)])
    return graph


def _cells(attributes: dict[str, Any]) -> dict[str, Any]:
    cells = dict(attributes)
    if isinstance(price := cells.get("price"), Price | str) or callable(price):
        cells |= price_cells(cells.pop("price"))
    if isinstance(cost := cells.get("cost"), Cost | JointCost | str) or callable(cost):
        cells |= cost_cells(cells.pop("cost"))
    return {column: cell for column, cell in cells.items() if cell is not None}


def tables_from_graph(graph: nx.Graph) -> dict[str, Any]:
    rows: dict[str, list[dict[str, Any]]] = {"firms": [], "markets": [], "edges": []}
    named = {}
    for node, attributes in graph.nodes(data=True):
        cells = _cells(attributes)
        kind = dict(enumerate(_KINDS)).get(cells.pop("bipartite", None))
        if cells.get("kind") in _KINDS:
            kind = cells.pop("kind")
        if kind is None:
            raise InputError(f"graph node {node!r} is of no known kind; give it kind='firm' or kind='market'")
        named[node] = (kind, cells.setdefault(kind, node))
        rows[f"{kind}s"].append(cells)
    for a, b, attributes in graph.edges(data=True):
        ends = dict([named[a], named[b]])
        if len(ends) < 2:
            raise InputError(f"graph edge {a!r} - {b!r} joins two {named[a][0]}s; join a firm to a market")
        rows["edges"].append(_cells(attributes) | ends)
    return rows | {name: graph.graph[name] for name in _other_tables() if name in graph.graph}
