"""Each market's price in each result of a comparison."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nccmodel.studies.comparison.change_columns import band_of
from nccmodel.studies.comparison.compare import Comparison
from nccmodel.studies.comparison.side_by_side import comparable_prices, shared_units
from nccmodel.views.canvas import COLOURS, GREY, is_narrow, literal, number_axis, side_legend

MAX_MARKETS = 30
_SHAPES = "osD^v"


def changes_height(comparison: Comparison) -> float:
    return 1.3 + 0.24 * min(len(comparison.markets), MAX_MARKETS)


def draw_price_changes(comparison: Comparison, ax: Axes) -> None:
    """The markets whose prices differ most come first. The first result is the open circle."""
    prices = comparable_prices(comparison, "market").replace([np.inf, -np.inf], np.nan)
    spread = (prices.max(axis=1) - prices.min(axis=1)).fillna(0)
    prices = prices.loc[spread.nlargest(MAX_MARKETS).index]
    rows = np.arange(len(prices))
    ax.hlines(rows, prices.min(axis=1), prices.max(axis=1), color=GREY, zorder=1)
    marks: list[Any] = [ax.scatter(prices.iloc[:, 0], rows, 60, "white", edgecolors="#444444")]
    marks += [
        ax.scatter(
            prices.iloc[:, k + 1], rows, 28, COLOURS[3 * k % len(COLOURS)], marker=_SHAPES[k % len(_SHAPES)]
        )
        for k in range(prices.shape[1] - 1)
    ]
    labels = list(prices.columns)
    for k, label in enumerate(prices.columns[1:] if len(comparison.draws) else ()):
        before = prices.iloc[:, 0].to_numpy()
        ends = before + abs(before) * band_of(comparison, label, "markets.price", prices.index).T / 100
        band = ax.hlines(rows, *ends, color=COLOURS[3 * k % len(COLOURS)], linewidth=7, alpha=0.25, zorder=0)
    if len(comparison.draws) and prices.shape[1] > 1:
        marks, labels = [*marks, band], [*labels, f"{100 * comparison.band:.4g}% band of the change"]
    ax.set_yticks(rows, [literal(market, 16 if is_narrow(ax) else 28) for market in prices.index])
    ax.set_ylim(len(prices) - 0.5, -0.5)
    number_axis(ax.xaxis, "Price", shared_units(comparison).price)
    if len(prices) < len(spread):
        ax.set_ylabel(f"The {len(prices)} markets that change most")
    ax.grid(axis="x", alpha=0.25)
    side_legend(ax, marks, labels)
