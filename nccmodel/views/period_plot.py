"""Results over time, along a chain of periods or a tree of them."""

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
from matplotlib.ticker import MaxNLocator

from nccmodel.display.column_units import plain_words
from nccmodel.display.numbers import with_unit, without_noise
from nccmodel.display.overview import is_timed, periods_of, shows_output, table_of, units_of
from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.views.canvas import (
    COLOURS,
    DASHES,
    GREY,
    axes_for,
    axis_label,
    firm_colours,
    is_narrow,
    literal,
    main_series,
    number_axis,
    panel_title,
    row_label,
    side_legend,
)
from nccmodel.views.labels import Labels

HEIGHT = 3.4  # inches
_MAX_STEPS = 400  # more in one chain cannot be told apart, so neighbours are averaged
_BLOCKS = (2, 3, 4, 6, 12, 24, 48, 168, 336)  # how many are; these fit days and weeks of hours
_MAX_BANDS = 3  # series whose ranges can be shaded without hiding each other
_FEW_PERIODS = 32  # up to here there is room for a mark or a name on each
_MAX_DASHED = 64  # periods; shorter steps break up the dashes
_FEWEST_TICKS = 3
_LETTERS = (75, 40)  # that fit along a wide and a narrow axis


@dataclass(frozen=True)
class _Timeline:
    """Periods on an axis of elapsed time. Branches run side by side, and separate trees follow each other."""

    names: pd.Index
    before: Array  # -1 at a beginning
    start: Array
    end: Array
    runs: list[Array]  # stretches of periods with no fork

    @property
    def forks(self) -> bool:
        return any(self.before[run[0]] >= 0 for run in self.runs)


def _timeline(periods: pd.DataFrame) -> _Timeline:
    before, duration = periods.index.get_indexer(periods["after"]), periods["duration"].to_numpy(float)
    following: list[list[int]] = [[] for _ in range(len(before) + 1)]  # the last list holds the beginnings
    for period, previous in enumerate(before.tolist()):
        following[previous].append(period)
    end, runs = np.zeros(len(before)), []
    for beginning in following[-1]:
        waiting = [(beginning, end.max())]
        while waiting:
            first, time = waiting.pop()
            run = [first]
            while len(following[run[-1]]) == 1:
                run += following[run[-1]]
            end[run] = time + duration[run].cumsum()
            runs.append(np.array(run))
            waiting += [(branch, end[run[-1]]) for branch in reversed(following[run[-1]])]
    return _Timeline(periods.index, before, end - duration, end, runs)


def plot_periods(result: Equilibrium, measure: str = "markets.price", ax: Axes | None = None) -> Figure:
    """A table.column over time, such as "firms.quantity" or "stores.level", with a line for each row.

    A period is as wide as its duration, and a tree's branches run side by side. A level is drawn at its
    period's end. Beyond 400 periods in a row, lines are means of neighbouring periods.
    """
    if not len(periods_of(result)):
        raise InputError("this result has no periods to draw; add a periods table, or use plot_network")
    if not isinstance(measure, str) or measure not in _measures(result):
        known = _measures(result)
        raise InputError(f"this result has no {measure!r} over time; use one of {', '.join(known)}")
    figure, ax = axes_for(ax, (8.5, HEIGHT + 0.6))
    draw_periods(result, measure, ax, firm_colours([result]))
    return figure


def _measures(result: Equilibrium) -> list[str]:
    tables = {name: table for name, table in result.tables.items() if is_timed(table)}
    return [f"{name}.{column}" for name, table in tables.items() for column in table.select_dtypes("number")]


def main_measures(result: Equilibrium) -> list[str]:
    """Prices, each firm's sales, and whatever is carried from one period to the next."""
    stocks = [
        f"{name}.{column}"
        for name, table in result.tables.items()
        for column in units_of(result).stocks(name, table.columns if is_timed(table) else [])
    ]
    return ["markets.price", "firms.output" if shows_output(result) else "firms.quantity", *stocks]


def periods_side_by_side(results: Mapping[str, Equilibrium]) -> Figure:
    """A row of panels for each main measure, and a column for each result."""
    measures = list(
        dict.fromkeys(measure for result in results.values() for measure in main_measures(result))
    )
    figure = Figure((2 + 6.5 * len(results), HEIGHT * len(measures)), layout="constrained")
    panels = figure.subplots(len(measures), len(results), sharey="row", squeeze=False)
    colours = firm_colours(results.values())
    for column, (label, result) in zip(panels.T, results.items()):
        panel_title(column[0], label, 6.5)
        for ax, measure in zip(column, measures):
            if measure in _measures(result):
                draw_periods(result, measure, ax, colours)
                ax.tick_params(labelleft=True)
            else:
                ax.set_axis_off()
    return figure


def draw_periods(result: Equilibrium, measure: str, ax: Axes, firms: dict[str, str]) -> None:
    """`firms` gives their colours."""
    name, column = measure.split(".", 1)
    table, rows = result.tables[name], result.tables[name].index.droplevel(0).unique()
    series = table[column].unstack(list(range(1, table.index.nlevels))).reindex(columns=rows)
    colours = {firm: firms[firm] for firm in rows if firm in firms} if rows.names == ["firm"] else {}
    if measure == "markets.price" and table["quantity"].any():
        series = series.where(table["quantity"].unstack() > 0)  # nobody pays an idle market's price
        colours = dict(zip(_telling_markets(table_of(result, "markets")), COLOURS))
    draw_series(result, series, ax, plain_words(column, name), units_of(result).kind(column, name), colours)


def _telling_markets(markets: pd.DataFrame) -> pd.Index:
    """As many as there are colours: the cheapest, the dearest and then the largest, in their own order."""
    prices = markets["price"][markets["quantity"] > 0]
    ranked = pd.Index([prices.idxmin(), prices.idxmax(), *markets["quantity"].nlargest(len(COLOURS)).index])
    return markets.index[markets.index.isin(ranked.unique()[: len(COLOURS)])]


def draw_series(
    result: Equilibrium, series: pd.DataFrame, ax: Axes, words: str, kind: str, colours: dict[Any, str]
) -> None:
    """A line for each column, along the result's periods. Without `colours` the largest get one."""
    units, line = units_of(result), _timeline(periods_of(result))
    values = without_noise(series.reindex(line.names), units.sizes.get(kind, 0.0))
    series = pd.DataFrame(np.where(np.isfinite(values), values, np.nan), line.names, series.columns)
    named, smaller = main_series(series)
    colours = colours or dict(zip(named, COLOURS))
    rest = [row for row in [*named, *smaller] if row not in colours]
    painter = _Painter(ax, line, at_ends=kind == "stock", bands=series.shape[1] <= _MAX_BANDS)
    for row in rest:
        painter.draw(series[row].to_numpy(), GREY, "-", width=0.5)
    dashes = cycle(DASHES if len(line.names) <= _MAX_DASHED else "-")
    keys = [painter.draw(series[row].to_numpy(), colour, next(dashes)) for row, colour in colours.items()]
    labels = [row_label(row) for row in colours]
    if others := series.shape[1] - len(colours):
        keys.append(Line2D([], [], color=GREY))
        labels.append(row_label(rest[0]) if others == 1 else f"{others:,} others")
    if line.forks and len(line.runs) <= _FEW_PERIODS:
        spread = (series.max() - series.min())[list(colours)].fillna(0)
        painter.name_branches(series[spread.idxmax()].to_numpy(), crowded=len(spread) > 1)
    number_axis(ax.yaxis, words, units.of(kind), kind)
    painter.time_axis(units.of("duration"))
    ax.grid(axis="y", alpha=0.25)
    side_legend(ax, keys, labels)


def _tick_texts(names: pd.Index) -> list[str]:
    """Many dates are named by their year, month or day, at the first period of each. Others stay blank."""
    if len(names) > _FEW_PERIODS and names.str.match(r"\d{4}-\d\d").all():
        for letters in map(len, ("2030", "2030-01", "2030-01-01", "2030-01-01 12:00")):
            if (shortened := names.str[:letters]).nunique() >= _FEWEST_TICKS:
                return np.where(shortened.duplicated(), "", shortened).tolist()
    return [literal(name, 19) for name in names]


class _Painter:
    def __init__(self, ax: Axes, line: _Timeline, at_ends: bool, bands: bool) -> None:
        self.ax, self.line, self.at_ends, self.bands = ax, line, at_ends, bands
        needed = -(-max(map(len, line.runs)) // _MAX_STEPS)
        self.block = 1 if needed == 1 else next((size for size in _BLOCKS if size >= needed), needed)
        self.few = len(line.names) <= _FEW_PERIODS

    def draw(self, values: Array, colour: str, dash: str, width: float = 0.0) -> Line2D:
        width = width or (2.0 if self.few else 1.1)
        style: dict[str, Any] = {"color": colour, "linestyle": dash, "linewidth": width}
        for run in self.line.runs:
            if self.block > 1:
                self._draw_means(run, values, style)
            elif self.at_ends:
                joined = run if (parent := self.line.before[run[0]]) < 0 else np.append(parent, run)
                self.ax.plot(
                    self.line.end[joined], values[joined], marker="o" * self.few, markersize=4, **style
                )
            else:
                self._draw_steps(run, values, style)
        return Line2D([], [], **style)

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
        firsts, duration = np.arange(0, len(run), self.block), (self.line.end - self.line.start)[run]
        length = np.add.reduceat(duration, firsts)
        middle = self.line.start[run][firsts] + length / 2
        self.ax.plot(middle, np.add.reduceat(values[run] * duration, firsts) / length, **style)
        if self.bands:
            low, high = (extreme.reduceat(values[run], firsts) for extreme in (np.fmin, np.fmax))
            self.ax.fill_between(middle, low, high, color=style["color"], alpha=0.2, linewidth=0)

    def name_branches(self, values: Array, crowded: bool) -> None:
        """Along one series, each stretch between forks bears the name of its last period."""
        runs, line = self.line.runs, self.line
        labels = Labels(self.ax, reach=20)
        for drawn in self.ax.lines:
            points = np.asarray(drawn.get_xydata())
            labels.avoid(np.linspace(points[:-1], points[1:], 40 if self.few else 4).reshape(-1, 2))
        for last in (run[-1] for run in runs if np.isfinite(values[run[-1]])):
            x = line.end[last] if self.at_ends else (line.start[last] + line.end[last]) / 2
            at = np.array([x, values[last]])
            labels.add(literal(line.names[last], 16), at, 1.5, optional=crowded, fontsize=8)
        self.ax.margins(y=0.1)

    def time_axis(self, unit: str) -> None:
        line, ax = self.line, self.ax
        total = line.end.max()
        ax.set_xlim(0, total * (1.04 if self.at_ends and self.few else 1.0))
        for run in line.runs[1:]:
            if line.before[run[0]] < 0 and len(line.runs) <= _FEW_PERIODS:
                ax.axvline(line.start[run[0]], color="#555555", linewidth=0.6)
        if line.forks:
            number_axis(ax.xaxis, "Time since the start", unit)
            ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
            return
        texts = _tick_texts(line.names)
        places = line.end if self.at_ends and self.few else (line.start + line.end) / 2
        room = total * (max(map(len, texts)) + 2) / _LETTERS[is_narrow(ax)]
        ticks: list[int] = []
        for period in np.argsort(places).tolist():
            if texts[period] and (not ticks or places[period] - places[ticks[-1]] >= room):
                ticks.append(period)
        ax.set_xticks(places[ticks], [texts[period] for period in ticks], fontsize=9)
        words = "End of period" if self.at_ends and self.few else "Period"
        shown = f"means of {self.block}" + ", and their range" * self.bands if self.block > 1 else ""
        ax.set_xlabel(axis_label(words, shown or f"{with_unit(total, unit)} in all" * bool(unit)))
