"""A network without links: firms on the left, markets on the right, and each firm's sales between them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from nccmodel.display.numbers import format_column
from nccmodel.maths.functions import Array
from nccmodel.views.canvas import GREY, is_narrow, literal
from nccmodel.views.map_marks import (
    CONGESTED,
    INK,
    LIMITED,
    MAX_LABELS,
    Scale,
    line_width,
    price_colours,
    price_labels,
)

MAX_EDGES = 3000


def draw_sales(
    ax: Axes, markets: pd.DataFrame, firms: pd.DataFrame, edges: pd.DataFrame, scale: Scale, limited: Array
) -> None:
    """`firms` and `edges` have a column `full`, for those at their capacity.

    `limited` holds the positions of the firms that a limit holds back.
    """
    left, right = _heights(len(firms)), _heights(len(markets))
    edges = edges.iloc[np.argsort(-edges["quantity"].abs().to_numpy(), kind="stable")[:MAX_EDGES]]
    sellers, sold = edges.index.get_level_values("firm"), edges["quantity"].to_numpy(float)
    starts = left[firms.index.get_indexer(sellers)]
    ends = right[markets.index.get_indexer(edges.index.get_level_values("market"))]
    segments = [[(0, start), (1, end)] for start, end in zip(starts, ends)]
    widths = line_width(sold, scale.flow) * (1 if len(sold) < 100 else 0.4)
    full = np.flatnonzero(edges["full"])
    ax.add_collection(
        LineCollection([segments[k] for k in full], colors=CONGESTED, linewidths=widths[full] + 3)
    )
    ax.add_collection(
        LineCollection(
            segments,
            colors=[scale.colours.get(firm, GREY) if amount else GREY for firm, amount in zip(sellers, sold)],
            linewidths=widths,
            linestyles=["-" if amount else ":" for amount in sold],
            alpha=0.8 if len(sold) < 100 else 0.4,
        )
    )
    ax.scatter(
        0 * left,
        left,
        90 if len(firms) <= MAX_LABELS else 4,
        [scale.colours.get(firm, GREY) for firm in firms.index],
        marker="s",
        edgecolors=np.where(firms["full"], CONGESTED, "none").tolist(),
        linewidths=2.5 if len(firms) <= MAX_LABELS else 0.5,
        zorder=3,
    )
    if len(limited):
        ax.scatter(
            0 * left[limited],
            left[limited],
            330,
            facecolors="none",
            edgecolors=LIMITED,
            linewidths=1.8,
            zorder=3,
            gid="limits",
        )
    largest = 520 if len(markets) < 12 else 180 if len(markets) <= MAX_LABELS else 30
    area = largest * np.maximum(markets["quantity"].to_numpy(float) / scale.quantity, 0.1)
    fill = price_colours(markets, scale)
    ax.scatter(1 + 0 * right, right, area, fill, edgecolors=INK, linewidths=0.6, zorder=3)
    _name(ax, firms.index, format_column(firms["quantity"], "quantity"), 0, left, -12)
    _name(ax, markets.index, price_labels(markets), 1, right, 5 + largest**0.5 / 2)
    ax.set(xlim=(-0.08, 1.08), ylim=(0, 1))
    ax.set_axis_off()


def _heights(count: int) -> Array:
    return 1 - (np.arange(count) + 0.5) / count


def _name(ax: Axes, names: pd.Index, values: list[str], x: float, heights: Array, offset: float) -> None:
    for name, value, y in zip(names if len(names) <= MAX_LABELS else (), values, heights):
        text, side = (
            f"{literal(name, 12 if is_narrow(ax) else 28)}: {value}",
            "right" if offset < 0 else "left",
        )
        ax.annotate(text, (x, y), (offset, 0), textcoords="offset points", ha=side, va="center", fontsize=8.5)
