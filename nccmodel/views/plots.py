"""Market shares, sweeps and convergence."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nccmodel.errors import InputError
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.studies.sweep import Sweep
from nccmodel.views.canvas import COLOURS, GREY, axes_for, literal, side_legend

MAX_MARKETS = 40


def shares_size(result: Equilibrium) -> tuple[float, float]:
    return 8.0, max(3.0, 1.2 + 0.25 * min(len(result.markets), MAX_MARKETS))


def plot_shares(result: Equilibrium, ax: Axes | None = None) -> Figure:
    """Each market's sellers, largest market first. Firms beyond the nine largest are pooled."""
    figure, ax = axes_for(ax, shares_size(result))
    markets = result.markets["quantity"].nlargest(MAX_MARKETS).index
    sellers = (
        result.firms["quantity"][lambda sold: sold > 0].sort_values(ascending=False, kind="stable").index
    )
    edges = result.edges["share"][result.edges.index.get_level_values("market").isin(markets)]
    firm = edges.index.get_level_values("firm")
    groups = [(name, firm == name, colour) for name, colour in zip(sellers, COLOURS)]
    if len(rest := sellers[len(COLOURS) :]):
        groups.append((rest[0] if len(rest) == 1 else f"{len(rest):,} others", firm.isin(rest), GREY))
    left, bars = np.zeros(len(markets)), []
    for _, members, colour in groups:
        share = edges[members].groupby(level="market").sum().reindex(markets, fill_value=0).to_numpy()
        bars.append(
            ax.barh(range(len(markets)), share, 0.75, left, color=colour, edgecolor="white", linewidth=0.5)
        )
        left = left + share
    ax.set_yticks(range(len(markets)), map(literal, markets))
    cut = f" (the {len(markets)} largest markets)" if len(markets) < len(result.markets) else ""
    ax.set(xlim=(0, 1), ylim=(len(markets) - 0.5, -0.5), xlabel=f"Share of sales{cut}")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    side_legend(ax, bars, [name for name, _, _ in groups])
    return figure


def plot_sweep(
    result: Sweep, measure: str = "markets.price", x: str | None = None, ax: Axes | None = None
) -> Figure:
    """A table.column, or a total such as "welfare", across scenarios. Failed scenarios leave gaps.

    `x` is a column of the scenarios. By default it is the one column that changes, if there is just one.
    """
    scenarios, (table, _, column) = result.scenarios, measure.rpartition(".")
    source = result.tables.get(table, pd.DataFrame()) if table else scenarios
    if column not in source:
        raise InputError(
            f"this sweep has no {measure!r}; name a table and a column, such as markets.price or lines.flow"
        )
    if x is not None and x not in scenarios:
        raise InputError(f"the scenarios have no column {x!r}; use one of {', '.join(scenarios.columns)}")
    lines = source[column].unstack(list(range(1, source.index.nlevels))) if table else source[[column]]
    lines = lines.reindex(scenarios.index).astype(float)
    varied = [name for name in scenarios if name.count(".") > 1 and scenarios[name].nunique() > 1]
    x = x or (varied[0] if len(varied) == 1 and scenarios[varied[0]].notna().all() else None)
    figure, ax = axes_for(ax, (8.5, 4.5))
    if x is not None and scenarios[x].dtype.kind in "fiu":
        lines = lines.set_axis(scenarios[x]).sort_index()
    else:
        labels = scenarios.index if x is None else scenarios[x].to_numpy()
        lines, ticks = lines.reset_index(drop=True), np.arange(0, len(lines), -(-len(lines) // 12) or 1)
        ax.set_xticks(ticks, [literal(labels[k], 18) for k in ticks], rotation=30, ha="right")
    named = lines.abs().mean().nlargest(len(COLOURS)).index
    if len(rest := lines.columns.difference(named)):
        ax.plot(lines.index, lines[rest[:300]], color=GREY, linewidth=0.6)
    # Dashes let lines that coincide, as prices without congestion do, show through each other.
    styles = ["-", "--", ":", "-."] * 3
    drawn = [
        ax.plot(
            lines.index,
            lines[name],
            color=colour,
            linestyle=style,
            linewidth=2,
            marker="o" if len(lines) <= 25 else "",
            markersize=3,
        )[0]
        for name, colour, style in zip(named, COLOURS, styles)
    ]
    ax.set(xlabel=literal(x or "Scenario", 60), ylabel=literal(column.replace("_", " ").capitalize()))
    ax.grid(alpha=0.25)
    side_legend(ax, drawn, [", ".join(name) if isinstance(name, tuple) else name for name in named])
    return figure


def plot_convergence(result: Equilibrium, ax: Axes | None = None) -> Figure:
    """A native method's residual, mu or bracket at each iteration."""
    measures = [name for name in ("residual", "mu", "bracket") if name in result.trace]
    if not measures:
        raise InputError(
            f"this result by {result.method} has no iterations to show; "
            "solve by a native method with no start"
        )
    figure, ax = axes_for(ax, (7.0, 3.5))
    values = result.trace[measures].astype(float)
    values = values.assign(
        **{name: values[name].clip(lower=1e-17) for name in measures if name == "residual"}
    ).where(lambda v: v > 0)
    drawn = [
        ax.plot(values[name], color=colour, marker="o", markersize=3)[0]
        for name, colour in zip(measures, COLOURS[::4])
    ]
    ax.set(
        xlabel=f"Iteration of {result.method}", yscale="log" if values.notna().any(axis=None) else "linear"
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.25)
    side_legend(ax, drawn, measures)
    return figure
