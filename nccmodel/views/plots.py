"""Market shares, and a method's convergence."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nccmodel.display.numbers import sum_of_money, with_unit, without_noise
from nccmodel.display.overview import (
    firm_totals,
    is_timed,
    over_periods,
    periods_of,
    shows_output,
    table_of,
    units_of,
)
from nccmodel.errors import InputError
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.views.canvas import (
    COLOURS,
    FRINGES,
    FRINGES_COLOUR,
    GREY,
    axes_for,
    firm_colours,
    is_narrow,
    literal,
    side_legend,
)

MAX_MARKETS = 40


def shares_height(result: Equilibrium) -> float:
    if shows_output(result):
        return 1.0 + 0.35 * min(len(firm_totals(result)), len(COLOURS) + 1)
    return max(2.2, 1.2 + 0.25 * min(len(table_of(result, "markets")), MAX_MARKETS))


def plot_shares(result: Equilibrium, ax: Axes | None = None, period: str | None = None) -> Figure:
    """Each market's sellers, largest market first. Firms beyond the nine largest are pooled.

    Under arbitrage all markets are one pool, so it shows firms' shares of output, and its value.
    Without `period`, the shares are of the weighted totals of all periods.
    """
    table_of(result, "markets", period)  # refuses an unknown period before a figure is opened
    figure, ax = axes_for(ax, (8.0, shares_height(result)))
    draw_shares(result, ax, firm_colours([result]), period)
    return figure


def draw_shares(result: Equilibrium, ax: Axes, colours: dict[str, str], period: str | None = None) -> None:
    (_draw_output_shares if shows_output(result) else _draw_sales_shares)(result, ax, colours, period)


def _draw_output_shares(result: Equilibrium, ax: Axes, colours: dict[str, str], period: str | None) -> None:
    units = units_of(result)
    firms = firm_totals(result) if period is None else table_of(result, "firms", period)
    firms = firms[["output_share", "output", "output_value"]].sort_values("output", ascending=False)
    if len(rest := firms.iloc[len(COLOURS) :]) > 1:
        firms = pd.concat([firms.iloc[: len(COLOURS)], rest.sum().to_frame(f"{len(rest):,} others").T])
    unit = units.of("stock" if period is None else "quantity")
    texts = [
        f"{share:.1%}: {with_unit(output, unit, units.sizes['quantity'], 3)},"
        + ("\n" if is_narrow(ax) else " ")
        + f"worth {sum_of_money(value, units.of('money'), units.sizes['money'])}"
        for share, output, value in firms.itertuples(index=False)
    ]
    fill = [colours.get(firm, GREY) for firm in firms.index]
    bars = ax.barh(range(len(firms)), firms["output_share"], 0.7, color=fill)
    ax.bar_label(bars, texts, padding=4, fontsize=8.5, parse_math=False)
    ax.set_yticks(range(len(firms)), [literal(firm, 16 if is_narrow(ax) else 28) for firm in firms.index])
    when = literal(f", period {period}", 40) * (period is not None)
    ax.set(ylim=(len(firms) - 0.5, -0.5), xlabel=f"Share of output (%){when}")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.spines[["top", "right"]].set_visible(False)


def _draw_sales_shares(result: Equilibrium, ax: Axes, colours: dict[str, str], period: str | None) -> None:
    consumption = table_of(result, "markets", period)["quantity"]
    markets, sales = consumption.nlargest(MAX_MARKETS).index, _gross_sales(result, period)
    sales = pd.concat([sales, _fringes_supply(result, period)]) if len(result.fringes) else sales
    sales = sales[sales.index.get_level_values("market").isin(markets) & (sales > 0)]
    edges = sales / sales.groupby(level="market").transform("sum")
    firm = edges.index.get_level_values("firm")
    groups = [(name, firm == name, colour) for name, colour in colours.items() if name in firm]
    if len(rest := firm.unique().difference([*colours, FRINGES])):
        groups.append((rest[0] if len(rest) == 1 else f"{len(rest):,} others", firm.isin(rest), GREY))
    if FRINGES in firm and FRINGES not in colours:
        groups.append((FRINGES, firm == FRINGES, FRINGES_COLOUR))
    left, bars = np.zeros(len(markets)), []
    for _, members, colour in groups:
        share = edges[members].groupby(level="market").sum().reindex(markets, fill_value=0).to_numpy()
        bars.append(
            ax.barh(range(len(markets)), share, 0.75, left, color=colour, edgecolor="white", linewidth=0.5)
        )
        left = left + share
    for row in np.flatnonzero(left == 0).tolist():
        ax.text(0.01, row, "no sales", va="center", fontsize=8, color="#555555")
    ax.set_yticks(range(len(markets)), [literal(market, 16 if is_narrow(ax) else 28) for market in markets])
    cut = f", in the {len(markets)} largest markets" * (len(markets) < len(consumption))
    when = literal(f", period {period}", 40) * (period is not None)
    ax.set(xlim=(0, 1), ylim=(len(markets) - 0.5, -0.5), xlabel=f"Share of sales (%){cut}{when}")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    side_legend(ax, bars, [name for name, _, _ in groups])


def _fringes_supply(result: Equilibrium, period: str | None) -> pd.Series:
    """What is consumed beyond the firms' sales, as the sales of one more firm."""
    consumed = table_of(result, "markets", period)["quantity"]
    sold = table_of(result, "edges", period)["quantity"].groupby(level="market").sum()
    by_market = consumed.sub(sold, fill_value=0)
    by_market[:] = without_noise(by_market, units_of(result).sizes["quantity"])
    return pd.concat({FRINGES: by_market}, names=["firm", "market"])


def _gross_sales(result: Equilibrium, period: str | None) -> pd.Series:
    """What a firm buys in one period is not set against what it sells in another."""
    if period is not None or not is_timed(result.edges):
        return table_of(result, "edges", period)["quantity"]
    sold = result.edges[["quantity"]].clip(lower=0)
    return over_periods("edges", sold, periods_of(result), units_of(result))["quantity"]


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
        xlabel=f"Iteration of {result.method}",
        ylabel="Error (no unit)",
        yscale="log" if values.notna().any(axis=None) else "linear",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.25)
    side_legend(ax, drawn, measures)
    return figure
