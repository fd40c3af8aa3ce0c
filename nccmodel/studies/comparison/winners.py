"""Who gains and who loses, by a column of the user's own such as a country."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nccmodel.accounts.by_label import UNLABELLED, totals_by
from nccmodel.display.column_units import Units, plain_words
from nccmodel.display.formatted_table import Column, Grid, names_column
from nccmodel.display.numbers import format_column, sum_of_money, without_noise
from nccmodel.results.equilibrium import Equilibrium, accounts_of

# The accounts that add up to welfare, and whose they are. Without stakes, income is profit.
_WHOSE = {
    "consumer_surplus": "consumers",
    "income": "firms",
    "fringe_profit": "fringes",
    "operator_rent": "operator",
    "tax_revenue": "state",
    "welfare": "welfare",
}
_ALWAYS_SHOWN = ("consumer_surplus", "income", "welfare")


def accounts_by(results: Mapping[str, Equilibrium], column: str, comparable: pd.Series) -> pd.DataFrame:
    """A column by measure and result. In a `comparable` result an infinite surplus has a finite change."""

    def tables(relative: bool) -> dict[str, pd.DataFrame]:
        found = {
            label: _with_income(totals_by(accounts_of(each), column, relative))
            for label, each in results.items()
        }
        rows = sorted(
            dict.fromkeys(row for table in found.values() for row in table.index), key=UNLABELLED.__eq__
        )
        return {
            label: table.reindex(pd.Index(rows, name=column), fill_value=0.0)
            for label, table in found.items()
        }

    levels, base = tables(False), next(iter(results))
    is_infinite = any(np.isinf(result.consumer_surplus) for result in results.values())
    finite = tables(True) if is_infinite else levels
    columns = {(measure, label): levels[label][measure] for measure in levels[base] for label in results}
    for measure in levels[base]:
        for label in results:
            own = finite if comparable[label] else levels
            change = own[label][measure] - own[base][measure]
            columns[f"{measure}_change", label] = change.where(np.isfinite(change))
    return pd.DataFrame(columns)


def _with_income(table: pd.DataFrame) -> pd.DataFrame:
    return table if "income" in table else table.assign(income=table["profit"])


def gains_of(table: pd.DataFrame, label: str) -> pd.DataFrame:
    """One result's changes in that table."""
    return pd.DataFrame({measure: table[f"{measure}_change", label] for measure in _WHOSE})


def accounts_grid(title: str, table: pd.DataFrame, units: Units, max_rows: int | None, plain: bool) -> Grid:
    """Of levels or of changes. Accounts that are 0 throughout are left out."""
    table, size = _with_income(table), units.sizes["money"]
    shown = [m for m in _WHOSE if m in _ALWAYS_SHOWN or without_noise(table[m].to_numpy(), size).any()]
    remarks = []
    if max_rows is not None and len(table) > max_rows:
        remarks = [f"the {max_rows // 2:,} largest of {len(table):,} rows"]
        table = table.loc[table[shown].abs().max(axis=1).nlargest(max_rows // 2).index]
    values = table[shown].to_numpy().T
    cells = np.reshape(format_column(values.ravel(), "money", size), values.shape).tolist()
    headers = [plain_words(_WHOSE[measure]) if plain else _WHOSE[measure] for measure in shown]
    columns = [Column(header, own, units.of("money")) for header, own in zip(headers, cells)]
    return Grid(title, [names_column(str(table.index.name), table.index), *columns], remarks)


def extremes_sentence(gains: pd.DataFrame, units: Units) -> str:
    """What has no label, or no finite change, is named too, as it may offset the others."""
    column, welfare = gains.index.name, gains["welfare"].dropna()
    welfare[:] = without_noise(welfare.to_numpy(), units.sizes["money"])
    unlabelled, welfare = welfare.get(UNLABELLED, 0.0), welfare.drop(UNLABELLED, errors="ignore")
    clauses = [
        f"{(sign * welfare).idxmax()} {verb}{' most,' * bool((sign * welfare > 0).sum() > 1)} "
        + sum_of_money((sign * welfare).max(), units.of("money"))
        for sign, verb in ((1, "gains"), (-1, "loses"))
        if (sign * welfare > 0).any()
    ]
    sentences = [f"By {column}, {', and '.join(clauses)}."] * bool(clauses)
    if unlabelled:
        amount = sum_of_money(abs(unlabelled), units.of("money"))
        verb = "gains" if unlabelled > 0 else "loses"
        sentences.append(f"What has no {column}, in the row {UNLABELLED}, {verb} {amount}.")
    if len(unknown := gains.index[gains["welfare"].isna()]):
        others = f" and {len(unknown) - 1:,} more" * (len(unknown) > 1)
        sentences.append(f"The change has no finite value for {unknown[0]}{others}.")
    return " ".join(sentences)
