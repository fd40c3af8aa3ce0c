"""A leader's payoff against its choice."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nccmodel.display.column_units import plain_words
from nccmodel.display.overview import units_of
from nccmodel.errors import InputError
from nccmodel.results.equilibrium import TOTALS
from nccmodel.studies.leaders.leadership import Leadership
from nccmodel.tables.headers import suggestion
from nccmodel.tables.table import listing
from nccmodel.views.canvas import COLOURS, axes_for, literal, number_axis, panel_title

_PANEL = (6.0, 4.0)
_MOST_PANELS = 6
_DEPTH = 1.0  # of the payoff's size: how far below it an unbounded range is drawn


def plot_payoff(result: Leadership, choice: str | None = None, ax: Axes | None = None) -> Figure:
    """A leader's payoff as one of its choices varies, and all others stay as chosen.

    `choice` is an address in `result.values`, and by default the first. Dots are points of a search.
    """
    if not isinstance(result, Leadership):
        raise InputError(f"plot_payoff draws the result of solve_leaders, not a {type(result).__name__}")
    addresses = result.choices.index
    if choice is not None and choice not in addresses:
        raise InputError(f"{choice!r} is no choice{suggestion(choice, addresses)}; use {listing(addresses)}")
    figure, ax = axes_for(ax, _PANEL)
    _draw(result, addresses[0] if choice is None else choice, ax)
    return figure


def payoffs_side_by_side(result: Leadership) -> Figure:
    """Each leader's first choice, and then further ones while there is room."""
    rank = result.choices.groupby("leader", sort=False).cumcount()
    shown = rank.sort_values(kind="stable").index[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = Figure((_PANEL[0] * columns, _PANEL[1] * rows), layout="constrained")
    for place, address in enumerate(rank.index[rank.index.isin(shown)], 1):
        _draw(result, address, figure.add_subplot(rows, columns, place))
    return figure


def _draw(result: Leadership, address: str, ax: Axes) -> None:
    choice, units = result.choices.loc[address], units_of(result.equilibrium)
    leader = result.leaders.loc[choice["leader"]]
    curve = result.curves[address]
    if np.isinf(choice["upper"] - choice["lower"]):
        curve = _without_far_losses(curve, leader["payoff"])
    ax.plot(curve.index, curve, color=COLOURS[0], linewidth=2, marker="" if leader["proved"] else ".")
    ax.plot(choice["value"], leader["payoff"], "o", color=COLOURS[6], markersize=8, clip_on=False, zorder=3)
    verdict = "proved best" if leader["proved"] else "the best found"
    panel_title(ax, f"{choice['leader']} chooses {choice['value']:.5g}, {verdict}", _PANEL[0])
    table, *_, column = address.partition("@")[0].rstrip(")").split(".") if "." in address else ("", "")
    kind = "" if "(" in table else units.kind(column, table) or units.input_kind(column, table)
    number_axis(ax.xaxis, literal(address, 60), units.of(kind))
    is_money = leader["objective"] in (*TOTALS, "income")
    words = plain_words(leader["objective"]) if is_money else leader["objective"]
    number_axis(ax.yaxis, words if len(words) <= 45 else "Payoff", units.of("money") if is_money else "")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)


def _without_far_losses(curve: pd.Series, best: float) -> pd.Series:
    """Losses grow as the square of a quantity, and would flatten the peaks."""
    near = np.flatnonzero(curve >= best - _DEPTH * abs(best))
    return curve.iloc[max(near[0] - 1, 0) : near[-1] + 2] if best and len(near) else curve
