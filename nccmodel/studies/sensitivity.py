"""Exact derivatives of an equilibrium's results by one parameter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nccmodel.display.column_units import Units
from nccmodel.display.overview import units_of
from nccmodel.display.text import printable, table_text
from nccmodel.errors import InputError
from nccmodel.parts import RESULT_TABLES
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.studies.derivatives.parameter import Parameter
from nccmodel.studies.derivatives.tables import DerivativeTables


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Each table holds derivatives per unit of the parameter.

    If `degenerate`, `notes` says why they hold only for an increase, are not unique, or are NaN.
    """

    parameter: str
    tables: dict[str, pd.DataFrame]
    degenerate: bool
    notes: list[str]
    _units: Units | None = None

    @property
    def markets(self) -> pd.DataFrame:
        return self.tables["markets"]

    @property
    def firms(self) -> pd.DataFrame:
        return self.tables["firms"]

    @property
    def edges(self) -> pd.DataFrame:
        return self.tables["edges"]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in RESULT_TABLES or name not in self.tables:
            raise AttributeError(f"these derivatives have no table or attribute {name!r}")
        return self.tables[name]

    def __repr__(self) -> str:
        head = "\n".join(
            [f"Change per unit of {self.parameter}", *(f"DEGENERATE: {note}" for note in self.notes)]
        )
        return "\n\n".join(
            [
                printable(head),
                *(table_text(name, table, units=self._units) for name, table in self.tables.items()),
            ]
        )


def sensitivity(result: Equilibrium, parameter: str) -> Sensitivity:
    """`parameter` is table.row.column, such as "firms.A.linear_cost". With * all rows rise together.

    With periods it rises in all of them, or in one: "markets.north.intercept@winter".
    """
    *_, whole = table_by_table(result, parameter)
    return whole


def table_names(result: Equilibrium) -> list[str]:
    """Those of the result's tables that may have derivatives."""
    return [name for name in result._names if name != "periods"]


def table_by_table(result: Equilibrium, parameter: str) -> Iterator[Sensitivity]:
    """The derivatives so far, after each of `table_names`."""
    accounts = accounts_of(result)
    if result.status != "equilibrium" or accounts.assessment.integer:
        raise InputError(
            "sensitivities need a certified equilibrium in real quantities; for whole units use sweep"
        )
    with np.errstate(all="ignore"):
        moved = Parameter(result, parameter)
        tangent, notes = moved.tangent()
    found, units = DerivativeTables(moved, tangent), replace(units_of(result), sizes={})
    for name in table_names(result):
        with np.errstate(all="ignore"):
            found.add(name)
        yield Sensitivity(
            parameter, dict(found.tables), bool(notes or found.notes), notes + found.notes, units
        )
