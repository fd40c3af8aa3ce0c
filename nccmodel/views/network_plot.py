"""The network with its prices, supplies, flows and congestion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from nccmodel.display.numbers import format_column, largest, with_unit, without_noise
from nccmodel.display.overview import periods_of, table_of, units_of
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.views.canvas import (
    FRINGES,
    FRINGES_COLOUR,
    GREY,
    LEGEND_SIZE,
    NARROW,
    axes_for,
    firm_colours,
    literal,
    number_axis,
    panel_title,
)
from nccmodel.views.map_marks import CONGESTED, FEW_NODES, FLOW, INK, LIMITED, MAX_LABELS, Map, Scale
from nccmodel.views.map_scene import Scene, binding_limits, scene_of
from nccmodel.views.node_positions import node_places
from nccmodel.views.sales_marks import MAX_EDGES, draw_sales

_PRICES = ListedColormap(colormaps["YlOrBr"](np.linspace(0.08, 0.9, 256)))  # without white and black
_LEGEND_HEIGHT = 0.9  # inches


def plot_network(result: Equilibrium, ax: Axes | None = None, period: str | None = None) -> Figure:
    """The links if the network has any, and else firms joined to their markets.

    A disc is a market, coloured by its price, and a wedge is supply that enters, coloured by its firm.
    Their areas are quantities. Nodes with x and y are drawn there. Without `period`, means over time.
    """
    table_of(result, "markets", period)  # refuses an unknown period before a figure is opened
    width, height = panel_size(result)
    figure, ax = axes_for(ax, (width + 1, height + _LEGEND_HEIGHT))
    room = ax.get_position(original=True).size * figure.get_size_inches()
    size = (width, height) if len(figure.axes) == 1 and figure.get_figwidth() == width + 1 else room
    _draw_panels([ax], [result], period, size)
    if when := _when(result, period):
        ax.set_title(literal(when.capitalize() if period is None else f"Period {period}", 70))
    return figure


def networks_side_by_side(
    results: Mapping[str, Equilibrium],
    period: str | None = None,
    columns: int = 3,
    width: float | None = None,
) -> Figure:
    """One panel a result, with the same places and scales. `width` is a panel's, in inches."""
    sizes = np.array([panel_size(result, width) for result in results.values()]).max(axis=0)
    columns = min(columns, len(results))
    rows, bar = -(-len(results) // columns), np.array([0, 0.7] if sizes[0] < NARROW else [1, 0])
    legend = _LEGEND_HEIGHT * (1.5 if sizes[0] < NARROW else 1)
    figure = Figure(
        tuple((sizes + np.array([0, legend + 0.3])) * (columns, rows) + bar), layout="constrained"
    )
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(results))]
    _draw_panels(panels, list(results.values()), period, sizes)
    for ax, (label, result) in zip(panels, results.items()):
        when = _when(result, period)
        panel_title(
            ax, ", ".join(filter(None, [label, when])) if label else when[:1].upper() + when[1:], sizes[0]
        )
    return figure


def panel_size(result: Equilibrium, width: float | None = None) -> tuple[float, float]:
    game = accounts_of(result).game
    if not _link_table(result):
        rows = max(len(game.names["owners"]), len(game.names["markets"]))
        return width or 6.0, float(np.clip(0.8 + 0.3 * rows, 2.2, 14 if rows <= MAX_LABELS else 7))
    few = len(game.names["nodes"]) <= FEW_NODES
    width = width or (6.0 if few else 9.0)
    if len(game.names["nodes"]) <= 2:  # they lie on a line
        return width, width / 2
    return width, width * (1.05 if width <= NARROW else 0.88)


def describe_network(result: Equilibrium, links: str | None = None) -> str:
    """How to read its picture. `links` is what to call them."""
    if not _link_table(result):
        return "Firms are on the left and markets on the right. A line's width is what the firm sells there."
    return (
        "Discs are markets, coloured by price. Wedges show where supply enters, coloured by firm. The areas "
        f"of both are quantities. The width of the {links or _link_table(result)} is their flow, and red "
        "ones are congested."
        + " Purple marks the terms of limits that bind."
        * bool(len(binding_limits(result, None)))
    )


def _when(result: Equilibrium, period: str | None) -> str:
    count = len(periods_of(result))
    return f"period {period}" if period is not None else f"means of {count:,} periods" * (count > 1)


def _link_table(result: Equilibrium) -> str:
    return accounts_of(result).game.links


def _draw_panels(panels: list[Axes], results: list[Equilibrium], period: str | None, size: Any) -> None:
    scenes = [scene_of(result, period) for result in results]
    scale = _scale(results, scenes, size)
    for ax, result, scene in zip(panels, results, scenes):
        if _link_table(result):
            Map(ax, scene, scale).draw()
            _legend(ax, size[0], _map_keys(result, scene, scale, period))
        else:
            markets, firms, edges = (
                _marked_full(result, name, period) for name in ("markets", "firms", "edges")
            )
            draw_sales(ax, markets, firms, edges, scale, scene.limits["firm"].unique())
            _legend(ax, size[0], _sales_keys(result, firms, edges, scale) + _limit_keys(scene, named=True))
    narrow = size[0] < NARROW and len({ax.get_position(original=True).x0 for ax in panels}) == 1
    bar = panels[0].figure.colorbar(
        scale.prices,
        ax=panels[0] if narrow else panels,
        location="top" if narrow else "right",
        shrink=0.8 if narrow else 0.6 / len({ax.get_position(original=True).y0 for ax in panels}),
        aspect=30,
        pad=0.03,
        ticks=MaxNLocator(5 if narrow else 7, steps=[1, 2, 5, 10]),
        extend=_extremes_beyond(scenes, scale.prices.norm),
    )
    number_axis(bar.long_axis, "Price", units_of(results[0]).price)


def _marked_full(result: Equilibrium, name: str, period: str | None) -> pd.DataFrame:
    table, sizes = table_of(result, name, period), units_of(result).sizes
    rent = without_noise(table.get("capacity_rent", np.zeros(len(table))), sizes["price"])
    return table.assign(quantity=without_noise(table["quantity"], sizes["quantity"]), full=rent > 0)


def _scale(results: list[Equilibrium], scenes: list[Scene], size: Sequence[float]) -> Scale:
    maps = [scene for result, scene in zip(results, scenes) if _link_table(result)]
    places = _places(maps) if maps else pd.DataFrame()
    quantities = [table["quantity"] for scene in scenes for table in (scene.nodes, scene.supply)]
    # Marks shrink with the room that each node has: at full size it is this many square inches.
    zoom = np.sqrt(size[0] * size[1] / max(len(places), 1) / 2.0)
    return Scale(
        prices=ScalarMappable(_price_range(_prices(scenes)), _PRICES),
        colours=firm_colours(results) | {FRINGES: FRINGES_COLOUR},
        flow=max(largest(scene.links["flow"]) for scene in scenes) or 1.0,
        quantity=max(map(largest, quantities)) or 1.0,
        places=places,
        size=(size[0], size[1]),
        zoom=float(np.clip(zoom**0.7, 0.42, 1.0)),
    )


def _places(scenes: list[Scene]) -> pd.DataFrame:
    """Of the nodes of all scenes, so that a node stays where it is when a link goes."""
    stated = pd.concat([scene.nodes[["x", "y"]] for scene in scenes]).groupby(level=0, sort=False).first()
    start, end = (
        np.concatenate([stated.index.get_indexer(scene.nodes.index)[scene.links[side]] for scene in scenes])
        for side in ("start", "end")
    )
    return pd.DataFrame(node_places(stated.to_numpy(float), start, end), stated.index, ["x", "y"])


def _prices(scenes: list[Scene]) -> np.ndarray:
    prices = np.concatenate(
        [scene.nodes["price"][scene.nodes["quantity"] > 0].to_numpy(float) for scene in scenes]
    )
    return prices[np.isfinite(prices)] if np.isfinite(prices).any() else np.zeros(1)


def _price_range(prices: np.ndarray) -> Normalize:
    low, high = prices.min(), prices.max()
    if len(prices) >= 20:  # outliers, beyond Tukey's fences, would flatten the rest
        least, first, third, most = np.percentile(prices, [2, 25, 75, 92])
        fence = 1.5 * (third - first)
        low, high = np.clip(first - fence, low, least), np.clip(third + fence, most, high)
    pad = 0.05 * (abs(high) or 1.0) if high - low <= 1e-6 * abs(high) else 0.0
    return Normalize(low - pad, high + pad, clip=True)


def _extremes_beyond(scenes: list[Scene], shown: Any) -> str:
    """Which ends of the colour bar get a point, for prices that lie beyond them."""
    prices, slack = _prices(scenes), 1e-3 * (shown.vmax - shown.vmin)
    below, above = bool(prices.min() < shown.vmin - slack), bool(prices.max() > shown.vmax + slack)
    return ("neither", "min", "max", "both")[below + 2 * above]


Keys = list[tuple[Line2D, str]]


def _line(colour: str, idle: bool = False) -> Line2D:
    return Line2D([], [], color=colour, linewidth=1 if idle else 4, linestyle=":" if idle else "-")


def _mark(shape: str, colour: str, edge: str = "none") -> Line2D:
    return Line2D(
        [], [], marker=shape, markersize=9, markerfacecolor=colour, markeredgecolor=edge, linestyle=""
    )


def _map_keys(result: Equilibrium, scene: Scene, scale: Scale, period: str | None) -> Keys:
    unit, supplied = units_of(result).quantity, scene.supply.groupby("firm")["quantity"].sum()
    named = [firm for firm in scale.colours if firm in supplied]
    totals = [(literal(firm, 20), supplied[firm], scale.colours[firm]) for firm in named]
    if len(rest := supplied.drop(named)):
        totals.append(
            (literal(rest.index[0], 20) if len(rest) == 1 else f"{len(rest):,} others", rest.sum(), GREY)
        )
    amounts = format_column([total for _, total, _ in totals], "quantity", digits=3)
    keys = [(_mark(">", "white", INK), "supply entering")]
    keys += [
        (_mark(">", colour), f"{name}: {literal(f'{amount} {unit}', 40)}")
        for (name, _, colour), amount in zip(totals, amounts)
    ]
    keys += [
        (_mark("o", "#FEC44F", INK), "market: its price"),
        (_line(FLOW), literal(f"flow, up to {with_unit(scale.flow, unit, digits=3)}", 60)),
    ]
    at_times = " at times" * (period is None and len(periods_of(result)) > 1)
    keys += [(_line(CONGESTED), f"congested{at_times}")] * bool(scene.links["congested"].any())
    keys += [(_line(GREY, idle=True), "idle")] * bool((scene.links["flow"] == 0).any())
    return keys + [(mark, text + at_times) for mark, text in _limit_keys(scene)]


def _limit_keys(scene: Scene, named: bool = False) -> Keys:
    names = scene.limits["limit"].unique()
    if not len(names):
        return []
    mark = _line(LIMITED) if (scene.limits["link"] >= 0).all() else _mark("o", "none", LIMITED)
    return [(mark, "limit binds" + f": {literal(', '.join(names), 40)}" * named)]


def _sales_keys(result: Equilibrium, firms: pd.DataFrame, edges: pd.DataFrame, scale: Scale) -> Keys:
    unit = units_of(result).quantity
    cut = f" (the {MAX_EDGES:,} largest)" * (len(edges) > MAX_EDGES)
    keys = [
        (_mark("s", FLOW), literal("firm: its sales" + f" in {unit}" * bool(unit), 60)),
        (_mark("o", "#FEC44F", INK), "market: its price"),
        (_line(FLOW), literal(f"sales{cut}, up to {with_unit(scale.flow, unit, digits=3)}", 80)),
    ]
    keys += [(_mark("s", "none", CONGESTED), "at capacity")] * bool(
        firms["full"].any() or edges["full"].any()
    )
    return keys + [(_line(GREY, idle=True), "idle")] * bool((edges["quantity"] == 0).any())


def _legend(ax: Axes, width: float, keys: Keys) -> None:
    """Below the panel, in as many columns as fit."""
    for columns in (4, 3, 2, 1):
        legend = ax.legend(
            [handle for handle, _ in keys],
            [f" {text}" for _, text in keys],  # a leading _ would hide one
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=columns,
            frameon=False,
            fontsize=LEGEND_SIZE - (width < NARROW),
            columnspacing=1.2,
            handlelength=1.4,
            handletextpad=0.4,
            borderaxespad=0.1,
        )
        if legend.get_window_extent().width < 0.97 * width * ax.figure.dpi:
            return
