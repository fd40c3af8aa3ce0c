"""Every change of a comparison in one tidy table, so that each can be given a band."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.display.numbers import percent_change
from nccmodel.maths.functions import Array
from nccmodel.studies.comparison.price_index import fixed_weight_prices
from nccmodel.studies.comparison.side_by_side import SideBySide, comparable_prices, shared_units

_TOTALS = (
    "quantity",
    "hhi",
    "hhi_without_price_takers",
    "consumer_surplus",
    "profit",
    "fringe_profit",
    "operator_rent",
    "tax_revenue",
    "welfare",
)
_DETAILS = ("markets.quantity", "markets.hhi_without_price_takers", "firms.quantity", "firms.profit")


def changes_of(tables: SideBySide) -> pd.DataFrame:
    """`change` and `percent` against the first result, by result, measure and name. A total has no name."""
    units, base = shared_units(tables), next(iter(tables.results))
    keys, found = [], list[tuple[float, float]]()
    for measure, table in _measures(tables):
        size = units.sizes.get(units.kind(measure.rpartition(".")[2]), 0.0)
        for label in table.columns.drop(base):
            before, after = table[base].to_numpy(float), table[label].to_numpy(float)
            with np.errstate(invalid="ignore"):
                change = after - before
            if measure in ("consumer_surplus", "welfare"):  # finite even where the two values are not
                change = tables.summary.loc[[label], f"{measure}_change"].to_numpy()
            keys += [(label, measure, name) for name in table.index]
            found += zip(change, percent_change(before, after, size))
    index = pd.MultiIndex.from_tuples(keys, names=["result", "measure", "name"])
    return pd.DataFrame(found, index, ["change", "percent"], dtype=float).replace([np.inf, -np.inf], np.nan)


def _measures(tables: SideBySide) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each with a column for each result. Prices are at fixed weights."""
    prices = fixed_weight_prices(tables.results).iloc[0].fillna(tables.summary["price"])
    yield "price", prices.to_frame("").T
    for measure in _TOTALS:
        yield measure, tables.summary[measure].to_frame("").T
    yield "markets.price", comparable_prices(tables, "market")
    yield "markets.hhi", tables.markets["hhi"].where(tables.markets["quantity"] > 0)
    for measure in _DETAILS:
        table, column = measure.split(".")
        yield measure, getattr(tables, table)[column]
    if len(by_period := comparable_prices(tables, "period")):
        yield "periods.price", by_period
    base, *others = tables.results
    profits = tables.firms["profit"]
    for label in others:
        gone, new = merging_firms(tables, label)
        if len(gone) and len(new):
            together = {base: profits.loc[gone, base].sum(), label: profits.loc[new, label].sum()}
            yield "merger.profit", pd.DataFrame(together, [""])


def merging_firms(tables: SideBySide, label: str) -> tuple[pd.Index, pd.Index]:
    """The firms that only the first result has, and those that only this one has."""
    profits = tables.firms["profit"]
    before, after = profits.iloc[:, 0].notna(), profits[label].notna()
    return profits.index[before & ~after], profits.index[after & ~before]


def band_of(tables: SideBySide, label: str, measure: str, names: Any = ("",), of: str = "percent") -> Array:
    """The low and the high end of the "change" or "percent" of each name. NaN without scenarios."""
    if tables.bands.empty:
        return np.full((len(names), 2), np.nan)
    rows = [(label, measure, name) for name in names]
    return tables.bands[[f"{of}_low", f"{of}_high"]].reindex(rows).to_numpy(float)
