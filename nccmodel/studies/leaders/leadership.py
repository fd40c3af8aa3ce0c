"""The result of a game in two stages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from nccmodel.display.formatted_table import MAX_ROWS
from nccmodel.display.text import as_html, as_text, notes_html, notes_text, printable, table_html, table_text
from nccmodel.io.results import as_json, json_rows, plain
from nccmodel.network.network import Network
from nccmodel.results.equilibrium import Equilibrium


@dataclass(frozen=True, eq=False, repr=False)
class Leadership:
    """What the leaders choose, and the equilibrium that follows. Made by `solve_leaders`.

    `gains` is the most that each leader was seen to gain by changing its own choices. If `proved`, no
    deviation gains more. `network` has the chosen cells; chosen quantities are in `equilibrium` only.
    `curves` holds, by choice, its leader's payoff as that choice alone varies, and NaN where there is none.
    """

    choices: pd.DataFrame  # by address: leader, value, lower and upper
    leaders: pd.DataFrame  # by leader: objective, payoff, gain and proved
    equilibrium: Equilibrium
    network: Network
    curves: dict[str, pd.Series]
    solves: int
    skipped: int
    notes: list[str]

    @property
    def values(self) -> pd.Series:
        return self.choices["value"].copy()

    @property
    def payoffs(self) -> pd.Series:
        return self.leaders["payoff"].copy()

    @property
    def gains(self) -> pd.Series:
        return self.leaders["gain"].copy()

    @property
    def proved(self) -> bool:
        return bool(self.leaders["proved"].all())

    @property
    def verdict(self) -> str:
        if self.proved:
            return "Proved: no leader gains by another choice, anywhere in its range."
        return "Not proved, but a wide search found no better choice for any leader."

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"choices": self.choices, "leaders": self.leaders[["objective", "payoff"]]}

    def __repr__(self) -> str:
        return leadership_text(self)

    def _repr_html_(self) -> str:
        tables = "".join(f"<h4>{t.capitalize()}</h4>{table_html(rows)}" for t, rows in self._shown().items())
        head = f"<p><b>{self.verdict}</b></p>{notes_html(self.notes)}"
        return f"<div>{head}{tables}<h4>What follows</h4>{as_html(self.equilibrium)}</div>"


def leadership_text(result: Leadership, max_rows: int | None = MAX_ROWS) -> str:
    tables = (table_text(title, table, max_rows) for title, table in result._shown().items())
    blocks = [printable(result.verdict), notes_text(result.notes), *tables]
    return "\n\n".join(filter(None, [*blocks, as_text(result.equilibrium, max_rows)]))


def leadership_json(result: Leadership) -> dict[str, Any]:
    """The equilibrium's own keys, and those of the first stage."""
    by_name = {
        name: {key: plain(value) for key, value in getattr(result, name).items()}
        for name in ("values", "payoffs", "gains")
    }
    return as_json(result.equilibrium) | {
        "notes": result.notes + result.equilibrium.notes,
        "proved": result.proved,
        **by_name,
        "choices": json_rows(result.choices),
        "solves": result.solves,
        "skipped": result.skipped,
    }
