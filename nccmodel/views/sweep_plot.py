"""A measure across the scenarios of a sweep."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nccmodel.display.column_units import Units, plain_words
from nccmodel.display.overview import (
    over_periods,
)
from nccmodel.errors import InputError
from nccmodel.studies.sweep import Sweep
from nccmodel.views.canvas import (
    COLOURS,
    DASHES,
    GREY,
    axes_for,
    literal,
    main_series,
    number_axis,
    row_label,
    side_legend,
)

_MAX_NAMED_SCENARIOS = 60  # more rows than this would not fit on a page
_SHAPES = "osD^v<>Ph"


def _sweep_axis(scenarios: pd.DataFrame, x: str | None) -> tuple[str | None, bool, bool]:
    """The column along it, whether that holds numbers, and whether instead each scenario gets a row."""
    varied = [name for name in scenarios if name.count(".") > 1 and scenarios[name].nunique() > 1]
    x = x or (varied[0] if len(varied) == 1 and scenarios[varied[0]].notna().all() else None)
    is_numeric = x is not None and scenarios[x].dtype.kind in "fiu"
    return x, is_numeric, not is_numeric and len(scenarios) <= _MAX_NAMED_SCENARIOS


def sweep_size(result: Sweep, x: str | None = None) -> tuple[float, float]:
    in_rows = _sweep_axis(result.scenarios, x)[2]
    return 8.5, max(3.0, 1.0 + 0.25 * len(result.scenarios)) if in_rows else 4.5


def plot_sweep(
    result: Sweep, measure: str = "markets.price", x: str | None = None, ax: Axes | None = None
) -> Figure:
    """A table.column, or a total such as "welfare", across scenarios. Failed scenarios leave gaps.

    `x` is a column of the scenarios. By default it is the one column that changes, if there is just one.
    Numbers along `x` are joined by lines, and named scenarios get dots.
    With periods, money is the weighted total and all else a mean.
    """
    scenarios, (table, _, column) = result.scenarios, measure.rpartition(".")
    if x is not None and x not in scenarios:
        raise InputError(f"the scenarios have no column {x!r}; use one of {', '.join(scenarios.columns)}")
    units = _sweep_units(result)
    lines = _sweep_lines(result, table, column, units).reindex(scenarios.index).astype(float)
    figure, ax = axes_for(ax, sweep_size(result, x))
    x, is_numeric, in_rows = _sweep_axis(scenarios, x)
    named, rest = main_series(lines)
    if x is not None and is_numeric:
        drawn, cell = (
            _joined(ax, lines.set_axis(scenarios[x]).sort_index(), named, rest),
            x.partition("@")[0].split("."),
        )
        number_axis(
            ax.xaxis, x, units.of(units.kind(cell[-1], cell[0]) or units.input_kind(cell[-1], cell[0]))
        )
    else:
        failed = np.where(scenarios["status"] == "failed", " (failed)", "")
        names = [
            literal(name, 36) + word for name, word in zip(scenarios[x] if x else scenarios.index, failed)
        ]
        drawn = _dots(ax, lines.set_axis(names), named, rest, in_rows)
        (ax.yaxis if in_rows else ax.xaxis).set_label_text(literal(x or "Scenario", 60))
    kind = units.kind(column, table)
    number_axis(ax.xaxis if in_rows else ax.yaxis, plain_words(column, table), units.of(kind), kind)
    ax.grid(alpha=0.25)
    labels = [*map(row_label, named), *[f"{lines.shape[1] - len(named):,} more"] * bool(len(rest))]
    side_legend(ax, drawn if table else [], labels)
    return figure


def _joined(ax: Axes, lines: pd.DataFrame, named: pd.Index, rest: pd.Index) -> list[Line2D]:
    grey = ax.plot(lines.index, lines[rest], color=GREY, linewidth=0.6) if len(rest) else []
    marker = "o" if len(lines) <= 25 else ""
    return [
        ax.plot(
            lines.index, lines[name], color=colour, linestyle=dash, linewidth=2, marker=marker, markersize=3
        )[0]
        for name, colour, dash in zip(named, COLOURS, cycle(DASHES))
    ] + grey[:1]


def _dots(ax: Axes, lines: pd.DataFrame, named: pd.Index, rest: pd.Index, in_rows: bool) -> list[Line2D]:
    """Named scenarios have no order, so nothing joins them. `in_rows` gives each a row and its name."""
    places = np.arange(len(lines))

    def draw(values: pd.Series, **style: Any) -> Line2D:
        return ax.plot(*((values, places) if in_rows else (places, values)), linestyle="", **style)[0]

    grey = [draw(lines[name], color=GREY, marker=".", markersize=4) for name in rest]
    # Hollow marks of different shapes show through each other where values are equal.
    drawn = [
        draw(
            lines[name],
            color=colour,
            marker=shape,
            markersize=7 if in_rows else 4,
            fillstyle="none",
            markeredgewidth=1.5,
        )
        for name, colour, shape in zip(named, COLOURS, _SHAPES)
    ]
    if in_rows:
        ax.set_yticks(places, lines.index, fontsize=9)
        ax.set_ylim(len(lines) - 0.5, -0.5)
    else:
        ticks = places[:: -(-len(lines) // 12)]
        ax.set_xticks(ticks, lines.index[ticks], rotation=30, ha="right")
    return drawn + grey[:1]


def _sweep_units(result: Sweep) -> Units:
    settings = getattr(result, "settings", None)
    return (
        Units(settings.price_unit, settings.quantity_unit, "periods" in result.tables)
        if settings
        else Units()
    )


def _sweep_lines(result: Sweep, name: str, column: str, units: Units) -> pd.DataFrame:
    """A column for each row of the table, over all periods if there are any."""
    table = result.tables.get(name, pd.DataFrame()) if name else result.scenarios
    if column not in table.select_dtypes("number"):
        measure = f"{name}.{column}".lstrip(".")
        raise InputError(
            f"this sweep has no {measure!r}; name a table and a column of numbers, such as markets.price"
        )
    if not name:
        return table[[column]]
    if table.index.names[1] == "period" and table.index.nlevels > 2:
        periods = result.tables["periods"]
        whole = {
            scenario: over_periods(name, rows.droplevel(0), periods.loc[scenario], units)
            for scenario, rows in table.groupby(level=0, sort=False)
        }
        table = pd.concat(whole)
    return table[column].unstack(list(range(1, table.index.nlevels)))
