"""Prices compared at fixed weights: a Laspeyres index.

A mean by each result's own consumption can fall although every price rises, if the dear markets shrink most.
So each price is weighted by what is consumed there and then in the first result. A price at which nothing is
sold, in either result, is paid by nobody and is left out.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nccmodel.display.numbers import percent_change
from nccmodel.display.overview import expected_durations, market_totals, periods_of, units_of
from nccmodel.results.equilibrium import Equilibrium


def fixed_weight_prices(results: Mapping[str, Equilibrium], by: str | None = None) -> pd.DataFrame:
    """A column for each result, and a row for each "market" or "period", or else one row for all.

    NaN where a result sells nothing in the places where the first does.
    """
    base = next(iter(results.values()))
    return pd.DataFrame({label: _reweighted(result, base, by) for label, result in results.items()})


def price_indexes(results: Mapping[str, Equilibrium], by: str | None = None) -> pd.DataFrame:
    """The same prices, with the first result's as 100."""
    prices, size = fixed_weight_prices(results, by), units_of(next(iter(results.values()))).sizes["price"]
    changes = percent_change(prices.iloc[:, :1], prices, size)
    return pd.DataFrame(100 + changes, prices.index, prices.columns)


def _reweighted(result: Equilibrium, base: Equilibrium, by: str | None) -> pd.Series:
    before, after = _paired_markets(base, result)
    groups = before.index.get_level_values(by) if by else np.zeros(len(before), int)
    amount = before["quantity"].clip(lower=0)
    if before.index.nlevels > 1 and by != "period":
        periods = periods_of(base).loc[before.index.get_level_values("period")]
        amount = amount * expected_durations(periods).to_numpy()
    shared = amount.where(after["quantity"] > 0, 0.0)

    def mean(prices: pd.Series, weights: pd.Series) -> pd.Series:
        paid = (prices.where(weights > 0, 0.0) * weights).groupby(groups, sort=False).sum()
        return paid / weights.groupby(groups, sort=False).sum()

    whole, old, new = (
        mean(before["price"], amount),
        mean(before["price"], shared),
        mean(after["price"], shared),
    )
    # The prices that were left out count as changing by the same percentage as the rest.
    return whole + (new - old) * (whole / old).abs().where(old != 0, 1.0)


def _paired_markets(base: Equilibrium, result: Equilibrium) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Period by period if both have the same periods, and else over each one's horizon."""
    same = set(periods_of(base).index) == set(periods_of(result).index)
    before, after = (each.markets if same else market_totals(each) for each in (base, result))
    return before, after[["price", "quantity"]].reindex(before.index)
