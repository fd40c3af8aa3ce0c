"""The network with its prices, flows and congestion."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.results.equilibrium import Equilibrium, accounts_of, settings_of
from nccmodel.views.canvas import GREY, axes_for, literal, with_unit

MAX_LABELS = 60
MAX_EDGES = 3000
_FLOW, _CONGESTED, _PRICES = "#5B7083", "#D62728", "YlGnBu"
_PATCH = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}


def plot_network(result: Equilibrium, ax: Axes | None = None) -> Figure:
    """Pipelines or lines if the network has them, and else firms joined to their markets.

    A market's colour is its price and its area its quantity. Nodes with x and y are drawn there.
    """
    figure, ax = axes_for(ax, figure_size(result))
    figure.colorbar(
        _draw(result, ax, _price_range([result])),
        ax=ax,
        shrink=0.6,
        label=with_unit("Price", settings_of(result).price_unit),
    )
    return figure


def networks_side_by_side(results: Mapping[str, Equilibrium]) -> Figure:
    """One panel a result, on one scale of prices and of flows."""
    first = next(iter(results.values()))
    width, height = figure_size(first)
    figure = Figure(((width - 1) * len(results) + 1, height), layout="constrained")
    panels, prices = figure.subplots(1, len(results), squeeze=False)[0], _price_range(list(results.values()))
    widest = max(np.abs(_flows(result)).max(initial=0) for result in results.values())
    for ax, (label, result) in zip(panels, results.items()):
        colours = _draw(result, ax, prices, widest)
        ax.set_title(literal(label, 70), fontweight="bold")
    figure.colorbar(colours, ax=panels, shrink=0.6, label=with_unit("Price", settings_of(first).price_unit))
    return figure


def figure_size(result: Equilibrium) -> tuple[float, float]:
    game = accounts_of(result).game
    if game.count("lines") or game.count("pipelines"):
        return (9.5, 9.0) if game.count("nodes") > 12 else (7.5, 5.5)
    return 7.5, float(np.clip(1.5 + 0.32 * max(len(result.firms), len(result.markets)), 3.5, 14))


def _flows(result: Equilibrium) -> Array:
    links = result.lines if len(result.lines) else result.pipelines
    return (links["flow"] if len(links) else result.edges["quantity"]).to_numpy(float)


def _price_range(results: list[Equilibrium]) -> Normalize:
    prices = np.concatenate([result.markets["price"].to_numpy() for result in results])
    prices = prices[np.isfinite(prices)] if np.isfinite(prices).any() else np.zeros(1)
    low, high = np.percentile(
        prices, [0, 100] if len(prices) < 20 else [2, 92]
    )  # an outlier must not flatten the rest
    pad = 0.05 * (abs(high) or 1.0) if high - low <= 1e-6 * abs(high) else 0.0
    return Normalize(low - pad, high + pad, clip=True)


def _draw(result: Equilibrium, ax: Axes, prices: Normalize, widest: float = 0.0) -> ScalarMappable:
    game, flows = accounts_of(result).game, _flows(result)
    widest = widest or np.abs(flows).max(initial=0) or 1.0
    price, quantity = (result.markets[column].to_numpy(float) for column in ("price", "quantity"))
    physical = bool(game.count("lines") or game.count("pipelines"))
    place = _places(game) if physical else np.column_stack([np.ones(len(price)), _column(len(price))])
    crowded = len(place) > MAX_LABELS
    area = (0.15 if crowded else 1) * (
        70 + (520 if physical or len(price) < 12 else 180) * quantity / (quantity.max() or 1)
    )
    if physical:
        _draw_links(result, ax, place, np.append(area, np.full(len(place) - len(area), 20)), widest)
    else:
        _draw_edges(result, ax, place, widest)
    colours = ScalarMappable(prices, _PRICES)
    ax.scatter(
        place[: len(price), 0],
        place[: len(price), 1],
        area,
        colours.to_rgba(np.nan_to_num(price)),
        edgecolors="#333333",
        linewidths=0.6,
        zorder=3,
    )
    ax.scatter(
        place[len(price) :, 0], place[len(price) :, 1], 4 if crowded else 20, "#555555", marker="s", zorder=3
    )
    for node, name in enumerate(game.names["nodes"][: 0 if crowded else len(place)]):
        is_market = node < len(price)
        text = literal(name) + (
            f": {price[node]:.{3 if abs(price[node]) < 1000 else 6}g}" if is_market else ""
        )
        gap = 2 + np.sqrt(area[node]) / 2 if is_market else 4
        offset, across, upright = (
            ((0, gap), "center", "bottom") if physical else ((gap + 3, 0), "left", "center")
        )
        ax.annotate(
            text,
            place[node],
            offset,
            textcoords="offset points",
            ha=across,
            va=upright,
            zorder=4,
            bbox=_PATCH,
            fontsize=8.5 if is_market else 7,
            color="black" if is_market else "#555555",
        )
    ax.set_axis_off()
    ax.margins(0.08 if physical else 0.3, 0.1)
    return colours


def _column(count: int) -> Array:
    return 1 - (np.arange(count) + 0.5) / count


def _places(game: Game) -> Array:
    import networkx as nx

    stated = np.column_stack(
        [np.append(game.tables["markets"].numbers(axis), game.tables["nodes"].numbers(axis)) for axis in "xy"]
    )
    known = np.flatnonzero(~np.isnan(stated).any(axis=1))
    if len(known) == len(stated):
        return stated
    graph = nx.empty_graph(len(stated))
    graph.add_edges_from(zip(game.link_from.tolist(), game.link_to.tolist()))
    if len(known) > 1:
        low, span = stated[known].min(axis=0), np.ptp(stated[known], axis=0).max() or 1.0
        fixed = {int(node): (stated[node] - low) / span for node in known}
        found = nx.spring_layout(graph, 0.3 / np.sqrt(len(stated)), fixed, list(fixed), seed=0)
    elif len(stated) <= 300:
        steps = dict(nx.all_pairs_shortest_path_length(graph))
        apart = 1 + max(max(row.values()) for row in steps.values()) / 2  # keeps islands near, not on top
        found = nx.kamada_kawai_layout(graph, {a: {b: steps[a].get(b, apart) for b in graph} for a in graph})
    else:
        found = nx.spring_layout(graph, seed=0)
    return np.array([found[node] for node in graph])


def _width(flow: float, widest: float) -> float:
    return 0.6 + 5.5 * abs(flow) / widest


def _draw_links(result: Equilibrium, ax: Axes, place: Array, area: Array, widest: float) -> None:
    game = accounts_of(result).game
    links = result.lines if len(result.lines) else result.pipelines
    flows, congested = links["flow"].to_numpy(), links["congestion_price"].to_numpy() > 0
    drawn: Counter[frozenset[int]] = Counter()
    for link in np.argsort(-np.abs(flows), kind="stable"):
        start, end = (game.link_from[link], game.link_to[link])[:: -1 if flows[link] < 0 else 1]
        idle, pair = abs(flows[link]) <= 1e-9 * widest, frozenset((start, end))
        if idle and drawn[pair]:
            continue
        bend = 0.18 * ((drawn[pair] + 1) // 2) * (-1) ** drawn[pair] * (1 if start < end else -1)
        drawn[pair] += 1
        width = 0.7 if idle else _width(flows[link], widest) * (0.5 if len(place) > MAX_LABELS else 1)
        ax.add_patch(
            FancyArrowPatch(
                place[start],
                place[end],
                connectionstyle=f"arc3,rad={bend}",
                linewidth=width,
                joinstyle="miter",
                capstyle="butt",
                arrowstyle="-" if idle or len(place) > MAX_LABELS else "-|>",
                mutation_scale=8 + width,
                linestyle=":" if idle else "-",
                color=_CONGESTED if congested[link] else GREY if idle else _FLOW,
                zorder=2 if congested[link] else 1,
                shrinkA=np.sqrt(area[start]) / 2,
                shrinkB=np.sqrt(area[end]) / 2 + 1,
            )
        )
        if len(links) <= 20 and not idle:
            across = (place[end] - place[start])[::-1] * (1, -1)
            middle = (place[start] + place[end] + bend * across) / 2
            ax.annotate(
                f"{abs(flows[link]):.4g}",
                middle,
                ha="center",
                va="center",
                fontsize=8,
                zorder=4,
                bbox=_PATCH,
            )
    largest = f"flow, up to {widest:,.{0 if widest >= 100 else 2}f} {settings_of(result).quantity_unit}"
    _legend(ax, [literal(largest, 60), "congested", "idle"])


def _draw_edges(result: Equilibrium, ax: Axes, place: Array, widest: float) -> None:
    firms, edges = result.firms, result.edges.nlargest(MAX_EDGES, "quantity")
    height = _column(len(firms))
    starts = np.column_stack(
        [np.zeros(len(edges)), height[firms.index.get_indexer(edges.index.get_level_values("firm"))]]
    )
    ends = place[result.markets.index.get_indexer(edges.index.get_level_values("market"))]
    sold = edges["quantity"].to_numpy(float)
    full = (
        edges["capacity_rent"].to_numpy() > 0
        if "capacity" in accounts_of(result).game.tables["edges"].columns
        else np.zeros(len(sold), bool)
    )
    colours = np.where(full, _CONGESTED, np.where(sold > 0, _FLOW, GREY))
    widths = [_width(quantity, widest) * (1 if len(sold) < 100 else 0.4) for quantity in sold]
    styles = ["-" if quantity > 0 else ":" for quantity in sold]
    ax.add_collection(
        LineCollection(
            list(np.stack([starts, ends], axis=1)),
            colors=colours,
            linewidths=widths,
            linestyles=styles,
            alpha=0.65,
        )
    )
    at_capacity = firms["capacity_rent"].to_numpy() > 0
    ax.scatter(
        0 * height,
        height,
        70 if len(firms) <= MAX_LABELS else 4,
        np.where(at_capacity, _CONGESTED, "#555555"),
        marker="s",
        zorder=3,
    )
    for name, y in zip(firms.index if len(firms) <= MAX_LABELS else (), height):
        ax.annotate(
            literal(name), (0, y), (-9, 0), textcoords="offset points", ha="right", va="center", fontsize=8.5
        )
    cut = f" (the {MAX_EDGES:,} largest)" if len(edges) < len(result.edges) else ""
    _legend(ax, [f"sales{cut}", "at capacity", "idle"])


def _legend(ax: Axes, labels: list[str]) -> None:
    keys = [
        Line2D([], [], color=_FLOW, linewidth=4),
        Line2D([], [], color=_CONGESTED, linewidth=4),
        Line2D([], [], color=GREY, linestyle=":"),
    ]
    ax.legend(
        keys, labels, loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3, frameon=False, fontsize=9
    )
