"""Periods on an axis of time: a chain, one branch of a tree, or a whole tree as a mean and a range."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nccmodel.display.numbers import with_unit
from nccmodel.maths.functions import Array
from nccmodel.views.canvas import (
    NARROW,
    Keys,
    axis_label,
    literal,
    number_axis,
    panel_title,
    side_legend,
    top_legend,
)

HEIGHT = 3.4  # inches
FEW_PERIODS = 32  # up to here there is room for a mark or a name on each
_PANEL_HEIGHT = 2.5
_MAX_BRANCHES = 8  # more panels than this do not fit on a page
_MAX_STEPS = 400  # more in one chain cannot be told apart, so neighbours are averaged
_BLOCKS = (2, 3, 4, 6, 12, 24, 48, 168, 336)  # how many are; these fit days and weeks of hours
_FEWEST_TICKS = 3
_LETTERS_PER_INCH = 9.0  # of a panel's width, in the labels of its axis


@dataclass(frozen=True)
class Timeline:
    """Steps of elapsed time. Branches run side by side, and separate trees follow each other."""

    names: pd.Index
    before: Array  # -1 at a beginning
    start: Array
    end: Array
    runs: list[Array]  # stretches of steps with no fork
    # Where a step stands for all branches at its time: the step, period and share of each.
    members: pd.DataFrame | None = None

    @property
    def forks(self) -> bool:
        return any(self.before[run[0]] >= 0 for run in self.runs)

    @property
    def few(self) -> bool:
        return len(self.names) <= FEW_PERIODS

    @property
    def block(self) -> int:
        """How many neighbouring steps are averaged."""
        needed = -(-max(map(len, self.runs)) // _MAX_STEPS)
        return 1 if needed == 1 else next((size for size in _BLOCKS if size >= needed), needed)

    def values(self, by_period: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """By step: the mean, the least and the greatest of its periods."""
        if self.members is None:
            own = by_period.reindex(self.names)
            return own, own, own
        rows = by_period.reindex(self.members["period"]).set_axis(self.members["step"])
        total, known = (
            each.mul(self.members["share"].to_numpy(), axis=0).groupby(level=0).sum()
            for each in (rows, rows.notna())
        )
        return total / known, rows.groupby(level=0).min(), rows.groupby(level=0).max()

    def block_means(self, run: Array, values: Array) -> tuple[Array, Array, Array]:
        """Where in the run each block starts, its length, and the mean of the values over it."""
        firsts, duration = np.arange(0, len(run), self.block), (self.end - self.start)[run]
        length = np.add.reduceat(duration, firsts)
        return firsts, length, np.add.reduceat(values[run] * duration, firsts) / length


def timeline(periods: pd.DataFrame) -> Timeline:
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
    return Timeline(periods.index, before, end - duration, end, runs)


def fan(periods: pd.DataFrame) -> Timeline:
    """A chain, whose steps each stand for the periods of all branches at that time, by their weights."""
    tree = timeline(periods)
    if not tree.forks:
        return tree
    start, end = (np.round(times / tree.end.max(), 12) for times in (tree.start, tree.end))
    cuts = np.union1d(start, end)
    steps = [np.arange(*np.searchsorted(cuts, span)) for span in zip(start, end)]
    period = np.repeat(np.arange(len(periods)), list(map(len, steps)))
    members = pd.DataFrame(
        {
            "step": np.concatenate(steps),
            "period": periods.index[period],
            "share": (periods["weight"] / periods.get("discount", 1.0)).to_numpy()[period],
        }
    )
    chain, times = np.arange(len(cuts) - 1), cuts * tree.end.max()
    return Timeline(pd.Index(chain), chain - 1, times[:-1], times[1:], [chain], members)


def branches(periods: pd.DataFrame, most: int = _MAX_BRANCHES) -> dict[str, Timeline]:
    """By title: each path from a tree's beginning to an end. With too many, or no fork, one for all."""
    tree = timeline(periods)
    ends = np.setdiff1d(np.arange(len(periods)), tree.before)
    if not tree.forks or len(ends) > most:
        return {"": fan(periods)}
    found = {}
    for end in ends.tolist():
        path = [end]
        while tree.before[path[-1]] >= 0:
            path.append(tree.before[path[-1]])
        measure = "probability" if "probability" in periods else "weight"
        title = f"Branch to {periods.index[end]} ({measure}\u00a0{periods[measure].iloc[end]:.3g})"
        found[title] = timeline(periods.iloc[path[::-1]])
    return found


Draw = Callable[[Axes, Timeline], Keys]


def in_panels(figure: Figure, lines: dict[str, Timeline], draw: Draw) -> Figure:
    """Fill an empty figure, whose height is set to suit, with a panel for each timeline and one legend."""
    width = figure.get_figwidth()
    if len(lines) == 1:
        figure.set_figheight(HEIGHT + 0.6 * (width < NARROW))
        ax = figure.add_subplot()
        side_legend(ax, *draw(ax, *lines.values()))
        return figure
    columns = 1 if width < NARROW else 2
    rows = -(-len(lines) // columns)
    figure.set_figheight(0.6 + _PANEL_HEIGHT * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, (title, line) in zip(panels, lines.items()):
        keys = draw(ax, line)
        panel_title(ax, title, width / columns)
        ax.set(xlabel="", ylabel=ax.get_ylabel() * ax.get_subplotspec().is_first_col())
        ax.spines[["top", "right"]].set_visible(False)
    for ax in panels[len(lines) :]:
        ax.remove()
    top_legend(figure, *keys)
    return figure


def _tick_texts(names: pd.Index) -> list[str]:
    """Many dates are named by their year, month or day, at the first period of each. Others stay blank."""
    if names.str.match(r"\d{4}-\d\d-\d\d.\d\d:\d\d").all() and names.str[:10].nunique() == 1:
        return names.str[11:16].tolist()  # the times of one day
    if len(names) > FEW_PERIODS and names.str.match(r"\d{4}-\d\d").all():
        for letters in map(len, ("2030", "2030-01", "2030-01-01", "2030-01-01 12:00")):
            if (shortened := names.str[:letters]).nunique() >= _FEWEST_TICKS:
                return np.where(shortened.duplicated(), "", shortened).tolist()
    return [literal(name, 19) for name in names]


def time_axis(ax: Axes, line: Timeline, unit: str, at_ends: bool = False, ranges: bool = False) -> None:
    """`at_ends` is for stocks, and `ranges` says that the range of averaged steps is shaded."""
    total, marked = line.end.max(), at_ends and line.few
    ax.set_xlim(0, total * (1.04 if marked else 1.0))
    for run in line.runs[1:]:
        if line.before[run[0]] < 0 and len(line.runs) <= FEW_PERIODS:
            ax.axvline(line.start[run[0]], color="#555555", linewidth=0.6)
    if line.forks or line.members is not None:
        shown = "" if line.members is None else "; mean" + " and range" * ranges + " of the branches"
        number_axis(ax.xaxis, "Time since the start", unit)
        ax.set_xlabel(ax.get_xlabel() + shown)
        ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
        return
    texts, places = _tick_texts(line.names), line.end if marked else (line.start + line.end) / 2
    figure: Any = ax.get_figure(root=True)
    grid = ax.get_gridspec()
    inches = figure.get_figwidth() / (grid.ncols if grid else 1)
    per_letter, ticks = total / (_LETTERS_PER_INCH * inches), list[int]()
    for period in np.argsort(places).tolist():
        if texts[period] and (
            not ticks
            or places[period] - places[ticks[-1]]
            >= per_letter * (2 + (len(texts[period]) + len(texts[ticks[-1]])) / 2)
        ):
            ticks.append(period)
    ax.set_xticks(places[ticks], [texts[period] for period in ticks], fontsize=9)
    shown = f"means of {line.block}" + ", and their range" * ranges if line.block > 1 else ""
    ax.set_xlabel(
        axis_label(
            "End of period" if marked else "Period", shown or f"{with_unit(total, unit)} in all" * bool(unit)
        )
    )
