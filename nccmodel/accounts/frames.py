"""Result columns as DataFrames, indexed by the user's names and joined by their own columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.tables.result_tables import RESULT_TABLES


@cache
def _header(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def with_inputs(results: pd.DataFrame, inputs: pd.DataFrame) -> pd.DataFrame:
    """The user's own columns beside ours. One with the name of ours gets the ending _input."""
    taken = {*results.columns, *results.index.names}
    return results.join(inputs.rename(columns=lambda name: f"{name}_input" if name in taken else name))


def index_names(name: str, has_periods: bool) -> list[str]:
    table = RESULT_TABLES[name]
    return ["period"] * (has_periods and table.timed) + list(table.index)


def result_frame(
    game: Game,
    name: str,
    index: str | Sequence[tuple[str, Array]],
    columns: dict[str, Any],
    notes: str | Mapping[str, Array] | None,
) -> pd.DataFrame:
    labels = index_names(name, game.has_periods)
    timed = len(labels) > len(RESULT_TABLES[name].index)
    if isinstance(index, str):
        index = [(index, np.arange(game.count(index) if timed else len(game.names[index])))]
    levels, codes = [game.names[table] for table, _ in index], [rows for _, rows in index]
    if timed:
        period = game.period_of(*index[0])
        levels, codes = (
            [game.periods.names, *levels],
            [period, *(rows % len(level) for rows, level in zip(codes, levels))],
        )
    if len(levels) > 1:
        rows: pd.Index = pd.MultiIndex(levels, codes, names=labels, verify_integrity=False)
    else:
        rows = (levels[0] if len(codes[0]) == len(levels[0]) else levels[0][codes[0]]).rename(labels[0])
    if all(values.dtype == float for values in columns.values()):  # one block is far quicker to make
        frame = pd.DataFrame(
            np.array(list(columns.values())).T, rows, _header(tuple(columns)).copy(), copy=False
        )
    else:
        frame = pd.DataFrame(columns, rows, copy=True)
    if not (extras := game.tables[notes].extras if isinstance(notes, str) else notes):
        return frame
    # A table with two names a row has its notes in the order of its rows.
    source = (
        codes[-1] if len(index) == 1 else np.arange(len(frame)) % max(len(next(iter(extras.values()))), 1)
    )
    return with_inputs(frame, pd.DataFrame({header: cells[source] for header, cells in extras.items()}, rows))
