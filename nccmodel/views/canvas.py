"""What all plots share."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, PercentFormatter

from nccmodel.display.numbers import format_column
from nccmodel.display.overview import firm_totals
from nccmodel.errors import InputError
from nccmodel.io.atomic import new_file
from nccmodel.results.equilibrium import Equilibrium

# Paul Tol's muted scheme, which stays distinct under colour blindness. Its reds and sands come last,
# because maps use those for congestion and prices.
COLOURS = ("#332288", "#88CCEE", "#117733", "#AA4499", "#44AA99", "#999933", "#882255", "#DDCC77", "#CC6677")
# Dashes let lines that coincide, as prices without congestion do, show through each other.
DASHES = ("-", "--", ":", "-.")
FRINGES, FRINGES_COLOUR = "fringes", "#777777"  # drawn together, as one more seller
GREY = "#BBBBBB"
IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
NARROW = 5.0  # inches; a figure for a phone has its legend on top, where others have it at the side
LEGEND_SIZE = 9
_MAX_SERIES = 300
_LETTERS_PER_INCH = 12.5  # in a legend
Keys = tuple[list[Any], list[str]]  # of a legend: the marks, and their labels


def new_figure(width: float, height: float) -> Figure:
    """One that pyplot holds, so that a script can show it."""
    from matplotlib import pyplot

    figure: Any = pyplot.figure(figsize=(width, height), layout="constrained")
    figure._repr_mimebundle_ = partial(_show_once, figure)
    return figure


def axes_for(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        ax = new_figure(*size).add_subplot()
    figure: Any = ax.get_figure(root=True)
    figure._repr_mimebundle_ = partial(_show_once, figure)
    return figure, ax


def _show_once(figure: Figure, **_: Any) -> None:
    """A notebook shows a cell's value, and then every open figure. So one shown as a value is closed."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is not None and "inline" in pyplot.get_backend():
        pyplot.close(figure)


def blank_axes(width: float, height: float) -> Axes:
    """On a figure that pyplot does not hold, for files."""
    return Figure((width, height), layout="constrained").add_subplot()


def is_narrow(ax: Axes) -> bool:
    return bool(ax.get_figure(root=True).get_figwidth() < NARROW)  # type: ignore[union-attr]


def literal(text: Any, longest: int = 28) -> str:
    """A name that matplotlib shows as typed, and not as mathematics."""
    text = " ".join(str(text).split())
    return (text if len(text) <= longest else text[: longest - 1] + "\u2026").replace("$", r"\$")


def panel_title(ax: Axes, title: str, width: float) -> None:
    """On as many lines as a panel of this many inches needs."""
    lines = textwrap.wrap(title, int(9 * width), max_lines=3, placeholder="\u2026")
    ax.set_title("\n".join(literal(line, len(line)) for line in lines), fontweight="bold", fontsize=11)


def axis_label(measure: str, unit: str) -> str:
    return literal(f"{measure} ({unit})" if unit else measure, 80)


class _PlainTicks(Formatter):
    """As in the tables: no offset, and no power of ten in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        return format_column(values, "quantity", digits=7)


def number_axis(axis: Axis, measure: str, unit: str, kind: str = "") -> None:
    axis.set_label_text(axis_label(measure, unit))
    axis.set_major_formatter(PercentFormatter(1) if kind == "share" else _PlainTicks())


def firm_colours(results: Iterable[Equilibrium]) -> dict[str, str]:
    """The largest sellers' colours, which are the same in every plot of a result. Others are grey."""
    sales = [
        firm_totals(result)["quantity"].abs().sort_values(ascending=False, kind="stable")
        for result in results
    ]
    sold = pd.concat(sales)
    return dict(zip(sold.index[sold > 0].unique(), COLOURS))


def main_series(lines: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    """The columns that get a colour and a name, in their own order, and those drawn in grey behind them."""
    order = lines.abs().mean().sort_values(ascending=False, kind="stable").index
    return lines.columns[lines.columns.isin(order[: len(COLOURS)])], order[len(COLOURS) : _MAX_SERIES]


def row_label(row: Any) -> str:
    return ", ".join(row) if isinstance(row, tuple) else str(row)


def side_legend(ax: Axes, handles: Iterable[Any], labels: Iterable[Any]) -> None:
    handles, texts = list(handles), [f" {literal(label)}" for label in labels]  # a leading _ would hide one
    style: dict[str, Any] = {"frameon": False, "fontsize": LEGEND_SIZE}
    if handles and is_narrow(ax):
        columns = max(1, 52 // (6 + max(map(len, texts))))
        ax.legend(
            handles,
            texts,
            loc="lower center",
            bbox_to_anchor=(0.4, 1),
            ncols=columns,
            columnspacing=0.8,
            **style,
        )
    elif handles:
        ax.legend(handles, texts, loc="upper left", bbox_to_anchor=(1, 1), **style)
    ax.spines[["top", "right"]].set_visible(False)


def top_legend(figure: Figure, handles: list[Any], labels: list[str]) -> None:
    """One for all panels."""
    texts = [f" {literal(label)}" for label in labels]
    columns = int(_LETTERS_PER_INCH * figure.get_figwidth()) // (6 + max(map(len, texts), default=0))
    figure.legend(
        handles,
        texts,
        loc="outside upper center",
        ncols=max(1, columns),
        columnspacing=1.6,
        handletextpad=0.2,
        frameon=False,
        fontsize=LEGEND_SIZE,
    )


def check_image_path(path: Path) -> None:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(
            f"cannot tell the picture format of {path}; end its name in {', '.join(IMAGE_SUFFIXES)}"
        )


def save(figure: Figure, path: Path) -> None:
    check_image_path(path)
    with new_file(path) as scratch:
        figure.savefig(scratch, dpi=130)
