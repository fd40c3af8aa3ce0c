"""Output over time, stacked by firm or by any column of the user's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nccmodel.display.numbers import without_noise
from nccmodel.display.overview import periods_of, time_shares, units_of
from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import suggestion
from nccmodel.views.canvas import (
    COLOURS,
    FRINGES,
    FRINGES_COLOUR,
    GREY,
    Keys,
    axes_for,
    firm_colours,
    new_figure,
    number_axis,
    side_legend,
)
from nccmodel.views.period_plot import WIDTH, check_has_periods
from nccmodel.views.timeline import HEIGHT, Timeline, branches, fan, in_panels, time_axis

_KINDS_OF_PLANT = ("fuel", "carrier", "technology", "type")  # columns by which a report stacks output unasked
_NOTE = "note_"  # imports put this before the columns that they carry over


@dataclass(frozen=True)
class Stack:
    result: Equilibrium
    output: pd.DataFrame  # by period, with a column for each layer from the bottom up
    colours: list[str]

    def figure(self, figure: Figure) -> Figure:
        return in_panels(figure, branches(periods_of(self.result)), self.draw)

    def draw(self, ax: Axes, line: Timeline) -> Keys:
        """What a layer takes out, as a store does while it fills, is stacked below 0."""
        units, keys = units_of(self.result), {}
        for side in (self.output.clip(lower=0), self.output.clip(upper=0)):
            layers = line.values(side)[0]
            for run in line.runs:
                top = 0.0
                for (name, values), colour in zip(layers.items(), self.colours):
                    firsts, length, means = line.block_means(run, values.to_numpy())
                    start, bottom, top = line.start[run][firsts], top, top + np.repeat(means, 2)
                    x = np.column_stack([start, start + length]).ravel()
                    keys[name] = ax.fill_between(x, bottom, top, color=colour, linewidth=0)
        number_axis(ax.yaxis, "Output", units.quantity)
        time_axis(ax, line, units.of("duration"))
        ax.axhline(0, color="#555555", linewidth=0.6)
        return list(keys.values())[::-1], list(keys)[::-1]


def plot_output(result: Equilibrium, by: str = "firm", ax: Axes | None = None) -> Figure:
    """The output of plants, stores and fringes over time, stacked. A firm without any counts with its sales.

    `by` is firm, node, plant, or a column of your own in the plants, stores, firms, markets or nodes.
    """
    stack = stack_of(result, by)
    if ax is None:
        return stack.figure(new_figure(WIDTH, HEIGHT))
    side_legend(ax, *stack.draw(ax, fan(periods_of(result))))
    return axes_for(ax, (WIDTH, HEIGHT))[0]


def kind_of_plant(result: Equilibrium) -> str | None:
    """A column of the plants such as fuel, if they have one."""
    columns = (name.removeprefix(_NOTE) for name in accounts_of(result).game.tables["plants"].extras)
    return next((name for name in columns if name.lower() in _KINDS_OF_PLANT), None)


def stack_of(result: Equilibrium, by: str, firms: dict[str, str] | None = None) -> Stack:
    """The largest groups, steadiest first, and then the rest as one. `firms` gives firms' colours."""
    check_has_periods(result)
    sources, rates = _sources(result)
    column = by if by in sources.columns.drop("table").tolist() else f"{_NOTE}{by}"
    if column not in sources:
        known = [name.removeprefix(_NOTE) for name in sources.columns.drop("table")]
        raise InputError(
            f"output cannot be stacked by {by!r}{suggestion(str(by), known)}; use one of {', '.join(known)}"
        )
    blank = np.where(sources["table"].isin(["stores", FRINGES]), sources["table"], f"no {by}")
    groups = [as_name(cell) or fallback for cell, fallback in zip(sources[column], blank)]
    output = (
        pd.DataFrame(rates.T).groupby(np.array(groups), sort=False).sum().T.set_axis(periods_of(result).index)
    )
    output[:] = without_noise(output, units_of(result).sizes["quantity"])
    size = (time_shares(result) @ output.abs()).sort_values(ascending=False, kind="stable")
    size = size[size > 0] if size.any() else size
    palette = (firms or firm_colours([result])) if by == "firm" else {}
    palette = {FRINGES: FRINGES_COLOUR} | palette
    spare = (colour for colour in COLOURS if colour not in palette.values())
    colours = {name: colour for name in size.index if (colour := palette.get(name) or next(spare, None))}
    layers = output[(output.std(ddof=0) / size)[list(colours)].sort_values(kind="stable").index]
    if len(rest := size.index.drop(list(colours))):
        layers = layers.assign(
            **{rest[0] if len(rest) == 1 else f"{len(rest):,} others": output[rest].sum(axis=1)}
        )
    return Stack(result, layers, [colours.get(name, GREY) for name in layers])


def _sources(result: Equilibrium) -> tuple[pd.DataFrame, Array]:
    """A row of labels for each plant, store and fringe, and each firm without any; and their rates."""
    accounts = accounts_of(result)
    game, count = accounts.game, len(periods_of(result))
    rows, rates = [], []
    for table in ("plants", "stores"):
        if size := game.tables[table].size:
            own = _own_columns(game, table).assign(plant=game.names[table], table=table)
            rows.append(
                _with_firm_and_node(game, own, game.at(table, "firm")[:size], game.at(table, "node")[:size])
            )
            flows = result.tables[table]
            net = flows["quantity"] if table == "plants" else flows["withdrawal"] - flows["injection"]
            rates.append(net.to_numpy(float).reshape(count, size))
    if size := game.tables["fringes"].size:
        own = _own_columns(game, "fringes").assign(plant=game.names["fringes"], table=FRINGES)
        rows.append(_with_firm_and_node(game, own, np.full(size, -1), game.at("fringes", "market")[:size]))
        rates.append(result.fringes["quantity"].to_numpy(float).reshape(count, size))
    if len(firms := np.flatnonzero(~game.is_supplier[: game.tables["firms"].size])):
        own = pd.DataFrame({"plant": game.names["firms"][firms], "table": "firms"})
        rows.append(_with_firm_and_node(game, own, firms, np.full(len(firms), -1)))
        rates.append(game.by_firm(accounts.sales).reshape(count, -1)[:, firms])
    return pd.concat(rows, ignore_index=True), np.hstack(rates)


def _own_columns(game: Game, table: str) -> pd.DataFrame:
    return pd.DataFrame(game.tables[table].extras, range(game.tables[table].size), dtype=object)


def _with_firm_and_node(game: Game, own: pd.DataFrame, firm: Array, node: Array) -> pd.DataFrame:
    """A row's own cell comes first, then its node's, and then its firm's. A position of -1 is a blank."""
    firms = _own_columns(game, "firms")
    firms["firm"] = game.names["owners"][game.owner[: len(firms)]]
    nodes = pd.concat([_own_columns(game, "markets"), _own_columns(game, "nodes")], ignore_index=True)
    nodes["node"] = game.names["nodes"]
    for table, rows in ((nodes, node), (firms, firm)):
        own = own.combine_first(table.reindex(rows).reset_index(drop=True).astype(object))
    return own
