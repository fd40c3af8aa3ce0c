"""Results over time as lines, and as duration curves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from nccmodel.display.column_units import plain_words
from nccmodel.display.numbers import without_noise
from nccmodel.display.overview import (
    is_timed,
    mean_price_by_period,
    periods_of,
    shows_output,
    table_of,
    time_shares,
    units_of,
)
from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.views.canvas import (
    COLOURS,
    DASHES,
    GREY,
    Keys,
    axes_for,
    firm_colours,
    literal,
    main_series,
    new_figure,
    number_axis,
    panel_title,
    row_label,
    side_legend,
)
from nccmodel.views.labels import Labels
from nccmodel.views.timeline import (
    FEW_PERIODS,
    HEIGHT,
    Timeline,
    branches,
    fan,
    in_panels,
    time_axis,
    timeline,
)

WIDTH = 8.5  # inches
_MAX_BANDS = 3  # series whose ranges can be shaded without hiding each other
_MAX_GREY = 12  # lines behind the coloured ones; of more, only the range is shaded
_MAX_DASHED = 64  # periods; shorter steps break up the dashes
_MAX_COLUMNS = 4  # of panels, where results or branches stand side by side
_FEW_BRANCHES = 4  # that one line can fork into, and each still be followed


@dataclass(frozen=True)
class Lines:
    """Series by period, ready to draw. Those without a colour are grey, and called `others`."""

    result: Equilibrium
    series: pd.DataFrame
    words: str
    kind: str
    colours: dict[Any, str]
    others: str = ""

    def figure(self, figure: Figure) -> Figure:
        periods = periods_of(self.result)
        return in_panels(
            figure, {"": self.in_one_panel()} if self._may_fork else branches(periods), self.draw
        )

    @property
    def _may_fork(self) -> bool:
        periods = periods_of(self.result)
        return self.series.shape[1] == 1 and (~periods.index.isin(periods["after"])).sum() <= _FEW_BRANCHES

    def in_one_panel(self) -> Timeline:
        return (timeline if self._may_fork else fan)(periods_of(self.result))

    def draw(self, ax: Axes, line: Timeline) -> Keys:
        units, (mean, low, high) = units_of(self.result), line.values(self.series)
        rest = mean.columns.drop(list(self.colours))
        ranges = len(self.colours) <= _MAX_BANDS and not len(rest)
        painter, keys = _Painter(ax, line, at_ends=self.kind == "stock", bands=ranges), list[Any]()
        if self._shades_rest:
            painter.shade(low[rest].min(axis=1).to_numpy(), high[rest].max(axis=1).to_numpy(), GREY, 0.45)
        for row in () if self._shades_rest else rest:
            painter.draw(mean[row].to_numpy(), GREY, "-", width=0.5)
        dashes = cycle(DASHES if len(line.names) <= _MAX_DASHED else "-")
        for row, colour in self.colours.items():
            if line.members is not None:
                painter.shade(low[row].to_numpy(), high[row].to_numpy(), colour, 0.15)
            keys.append(painter.draw(mean[row].to_numpy(), colour, next(dashes)))
        if line.forks and len(line.runs) <= FEW_PERIODS:
            painter.name_branches(mean.iloc[:, 0].to_numpy())
        number_axis(ax.yaxis, self.words, units.of(self.kind), self.kind)
        time_axis(ax, line, units.of("duration"), painter.at_ends, ranges or line.members is not None)
        ax.grid(axis="y", alpha=0.25)
        return self._with_rest(keys, self._shades_rest)

    @property
    def _shades_rest(self) -> bool:
        return bool(self.others) or self.series.shape[1] - len(self.colours) > _MAX_GREY

    def _with_rest(self, keys: list[Any], shaded: bool) -> Keys:
        rest, labels = self.series.columns.drop(list(self.colours)), [row_label(row) for row in self.colours]
        if not len(rest):
            return keys, labels
        others = self.others or (row_label(rest[0]) if len(rest) == 1 else f"{len(rest):,} others")
        key = Patch(color=GREY, alpha=0.45, linewidth=0) if shaded else Line2D([], [], color=GREY)
        return [*keys, key], [*labels, "range of " * shaded + others]

    def draw_durations(self, ax: Axes) -> None:
        """Each series from its highest value down. A period in which it has none takes up no time."""
        shares, rest = time_shares(self.result), self.series.columns.drop(list(self.colours))

        def curve(row: Any, **style: Any) -> Line2D:
            values = self.series[row].to_numpy()
            order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
            ends = np.append(0, shares[order].cumsum())
            return ax.plot(np.repeat(ends, 2)[1:-1], np.repeat(values[order], 2), **style)[0]

        for row in rest:
            curve(row, color=GREY, linewidth=0.5, alpha=0.7)
        keys = [
            curve(row, color=colour, linewidth=1.6, linestyle=dash)
            for (row, colour), dash in zip(self.colours.items(), cycle(DASHES))
        ]
        number_axis(ax.yaxis, self.words, units_of(self.result).of(self.kind), self.kind)
        ax.set(xlim=(0, 1), xlabel="Share of time at or above the value")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.grid(alpha=0.25)
        side_legend(ax, *self._with_rest(keys, shaded=False))


def lines_from(
    result: Equilibrium,
    series: pd.DataFrame,
    words: str,
    kind: str,
    colours: dict[Any, str] | None = None,
    others: str = "",
) -> Lines:
    """Without `colours`, the largest series get one."""
    names = periods_of(result).index
    values = without_noise(series.reindex(names), units_of(result).sizes.get(kind, 0.0))
    series = pd.DataFrame(np.where(np.isfinite(values), values, np.nan), names, series.columns)
    return Lines(result, series, words, kind, colours or dict(zip(main_series(series)[0], COLOURS)), others)


def lines_of(result: Equilibrium, measure: str, firms: dict[str, str] | None = None) -> Lines:
    """A series for each row of a table.column. `firms` gives their colours."""
    check_has_periods(result)
    if not isinstance(measure, str) or measure not in _measures(result):
        raise InputError(
            f"this result has no {measure!r} over time; use one of {', '.join(_measures(result))}"
        )
    name, column = measure.split(".", 1)
    table, firms = result.tables[name], firms or firm_colours([result])
    rows = table.index.droplevel(0).unique()
    series = table[column].unstack(list(range(1, table.index.nlevels))).reindex(columns=rows)
    series = series.set_axis(pd.Index(list(map(row_label, rows))) if rows.nlevels > 1 else rows, axis=1)
    colours = {firm: firms[firm] for firm in rows if firm in firms} if rows.names == ["firm"] else {}
    if measure == "markets.price" and table["quantity"].any():
        series = series.where(table["quantity"].unstack() > 0)  # nobody pays an idle market's price
        colours = dict(zip(_telling_markets(table_of(result, "markets")), COLOURS))
    return lines_from(result, series, plain_words(column, name), units_of(result).kind(column, name), colours)


def price_lines(result: Equilibrium) -> Lines:
    """Each market's price, or if there are more markets than colours, their mean within their range."""
    lines = lines_of(result, "markets.price")
    if (count := lines.series.shape[1]) <= len(COLOURS):
        return lines
    series = lines.series.set_axis(range(count), axis=1).assign(mean=mean_price_by_period(result))
    return lines_from(result, series, "Price", "price", {"mean": COLOURS[0]}, f"{count:,} markets")


def check_has_periods(result: Equilibrium) -> None:
    if not len(periods_of(result)):
        raise InputError("this result has no periods to draw; add a periods table, or use plot_network")


def plot_periods(result: Equilibrium, measure: str = "markets.price", ax: Axes | None = None) -> Figure:
    """A table.column over time, such as "firms.quantity" or "stores.level", with a line for each row.

    A period is as wide as its duration, and a level is drawn at its end. A tree gets a panel for each branch.
    With many branches, or with `ax`, it is drawn as a mean and a range. Beyond 400 periods in a row, lines
    are means of neighbouring periods.
    """
    lines = lines_of(result, measure)
    if ax is None:
        return lines.figure(new_figure(WIDTH, HEIGHT))
    side_legend(ax, *lines.draw(ax, lines.in_one_panel()))
    return axes_for(ax, (WIDTH, HEIGHT))[0]


def plot_duration(result: Equilibrium, measure: str = "markets.price", ax: Axes | None = None) -> Figure:
    """Duration curves: each row's values, sorted, against the share of time. Periods count by weight too."""
    lines = lines_of(result, measure)
    figure, ax = axes_for(ax, (WIDTH, HEIGHT))
    lines.draw_durations(ax)
    return figure


def _measures(result: Equilibrium) -> list[str]:
    tables = {name: table for name, table in result.tables.items() if is_timed(table)}
    return [f"{name}.{column}" for name, table in tables.items() for column in table.select_dtypes("number")]


def stock_measures(result: Equilibrium) -> list[str]:
    """Whatever is carried from one period to the next."""
    return [
        f"{name}.{column}"
        for name, table in result.tables.items()
        for column in units_of(result).stocks(name, table.columns if is_timed(table) else [])
    ]


def periods_side_by_side(results: Mapping[str, Equilibrium]) -> Figure:
    """A row of panels for each main measure, and a column for each result, or each of its few branches."""
    sold = "firms.output" if all(map(shows_output, results.values())) else "firms.quantity"
    stocks = dict.fromkeys(measure for result in results.values() for measure in stock_measures(result))
    measures = ["markets.price", sold, *stocks]
    columns = [
        (": ".join(filter(None, [label, title])), result, line)
        for label, result in results.items()
        for title, line in branches(periods_of(result), _MAX_COLUMNS // len(results)).items()
    ]
    width = 6.5 if len(columns) < 3 else 4.5
    figure = Figure((2 + width * len(columns), HEIGHT * len(measures)), layout="constrained")
    panels = figure.subplots(len(measures), len(columns), sharey="row", squeeze=False)
    colours = firm_colours(results.values())
    for k, (title, result, line) in enumerate(columns):
        panel_title(panels[0, k], title, width)
        for ax, measure in zip(panels[:, k], measures):
            if measure not in _measures(result):
                ax.set_axis_off()
                continue
            lines = price_lines(result) if measure == "markets.price" else lines_of(result, measure, colours)
            keys, is_last = lines.draw(ax, line), k + 1 == len(columns) or columns[k + 1][1] is not result
            side_legend(ax, *(keys if is_last else ([], [])))
            ax.tick_params(labelleft=True)
    return figure


def _telling_markets(markets: pd.DataFrame) -> pd.Index:
    """As many as there are colours: the cheapest, the dearest and then the largest, in their own order."""
    prices = markets["price"][markets["quantity"] > 0]
    ranked = pd.Index([prices.idxmin(), prices.idxmax(), *markets["quantity"].nlargest(len(COLOURS)).index])
    return markets.index[markets.index.isin(ranked.unique()[: len(COLOURS)])]


class _Painter:
    def __init__(self, ax: Axes, line: Timeline, at_ends: bool, bands: bool) -> None:
        self.ax, self.line, self.at_ends, self.bands = ax, line, at_ends, bands

    def draw(self, values: Array, colour: str, dash: str, width: float = 0.0) -> Line2D:
        width = width or (2.0 if self.line.few else 1.1)
        style: dict[str, Any] = {"color": colour, "linestyle": dash, "linewidth": width}
        for run in self.line.runs:
            if self.line.block > 1:
                self._draw_means(run, values, style)
            elif self.at_ends:
                joined = run if (parent := self.line.before[run[0]]) < 0 else np.append(parent, run)
                self.ax.plot(
                    self.line.end[joined], values[joined], marker="o" * self.line.few, markersize=4, **style
                )
            else:
                self._draw_steps(run, values, style)
        return Line2D([], [], **style)

    def shade(self, low: Array, high: Array, colour: str, alpha: float) -> None:
        line = self.line
        for run in line.runs:
            firsts = np.arange(0, len(run), line.block)
            ends = line.end[run][np.append(firsts[1:], len(run)) - 1]
            x, repeats = (
                (ends, 1) if self.at_ends else (np.column_stack([line.start[run][firsts], ends]).ravel(), 2)
            )
            least, most = (
                np.repeat(extreme.reduceat(values[run], firsts), repeats)
                for extreme, values in ((np.fmin, low), (np.fmax, high))
            )
            self.ax.fill_between(x, least, most, color=colour, alpha=alpha, linewidth=0)

    def _draw_steps(self, run: Array, values: Array, style: dict) -> None:
        """A branch leaves its parent on a slant, so that it does not lie on its siblings."""
        x = np.column_stack([self.line.start[run], self.line.end[run]]).ravel()
        y = np.repeat(values[run], 2)
        if (parent := self.line.before[run[0]]) >= 0:
            slant = min(0.04 * self.line.end.max(), (x[1] - x[0]) / 2)
            self.ax.plot([x[0], x[0] + slant], [values[parent], y[0]], color=style["color"], linewidth=0.7)
            x[0] += slant
        self.ax.plot(x, y, **style)

    def _draw_means(self, run: Array, values: Array, style: dict) -> None:
        firsts, length, means = self.line.block_means(run, values)
        middle = self.line.start[run][firsts] + length / 2
        self.ax.plot(middle, means, **style)
        if self.bands:
            low, high = (extreme.reduceat(values[run], firsts) for extreme in (np.fmin, np.fmax))
            self.ax.fill_between(middle, low, high, color=style["color"], alpha=0.2, linewidth=0)

    def name_branches(self, values: Array) -> None:
        """Along one series, each stretch between forks bears the name of its last period."""
        runs, line = self.line.runs, self.line
        labels = Labels(self.ax, reach=20)
        for drawn in self.ax.lines:
            points = np.asarray(drawn.get_xydata())
            labels.avoid(np.linspace(points[:-1], points[1:], 40 if self.line.few else 4).reshape(-1, 2))
        for last in (run[-1] for run in runs if np.isfinite(values[run[-1]])):
            x = line.end[last] if self.at_ends else (line.start[last] + line.end[last]) / 2
            at = np.array([x, values[last]])
            labels.add(literal(line.names[last], 16), at, 1.5, fontsize=8)
        self.ax.margins(y=0.1)
