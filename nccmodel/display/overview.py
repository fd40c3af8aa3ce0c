"""A result in a few figures, over all its periods."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from nccmodel.display.column_units import Units
from nccmodel.display.numbers import largest
from nccmodel.display.result_protocol import Result
from nccmodel.errors import InputError
from nccmodel.tables.headers import suggestion
from nccmodel.tables.result_tables import RESULT_TABLES


def periods_of(result: Result) -> pd.DataFrame:
    """Each period's duration, weight and `after`. Empty for a network without periods."""
    return result._table("periods") if "periods" in result._names else pd.DataFrame()


def expected_durations(periods: pd.DataFrame) -> pd.Series:
    """What turns each period's rate into an expected amount. A discount applies to money alone."""
    return periods["weight"] / periods.get("discount", 1.0) * periods["duration"]


def is_timed(table: pd.DataFrame) -> bool:
    return table.index.nlevels > 1 and table.index.names[0] == "period"


def check_period(periods: pd.Index, period: object) -> str:
    """The period's name as the tables have it."""
    if not len(periods):
        raise InputError(f"this network has no periods, so there is no period {period!r}; leave it out")
    if (name := str(period)) in periods:
        return name
    if re.match(r"\d{4}-\d\d-\d\d", name):  # a date or time need not be typed to the second
        wanted, times = (
            pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True) for text in (name, periods)
        )
        if (times == wanted).any():
            return periods[times == wanted][0]
    some = ", ".join(periods if len(periods) <= 8 else [*periods[:3], "...", periods[-1]])
    raise InputError(f"there is no period {name!r}{suggestion(name, periods[:1000])}; use one of {some}")


def units_of(result: Result) -> Units:
    markets, settings = result._table("markets"), result._settings
    price, quantity = largest(markets["price"][markets["quantity"] != 0]), largest(markets["quantity"])
    sizes = {"price": price, "quantity": quantity, "stock": quantity, "money": price * quantity}
    # What is built is a rate, unless it may be room in a store.
    by_period = [RESULT_TABLES[name] for name in result._names if RESULT_TABLES[name].timed]
    has_stocks = any("stock" in table.units.values() for table in by_period)
    declared = {} if has_stocks else {"expansions": {"quantity": "quantity"}}
    declared |= {name: {"running_cost": "money"} for name in ("firms", "totals")}  # shown under arbitrage
    return Units(settings.price_unit, settings.quantity_unit, is_timed(markets), sizes, declared)


def table_of(result: Result, name: str, period: str | None = None) -> pd.DataFrame:
    """A table without its level of periods: in one period, or else over all of them."""
    table, periods = result._table(name), periods_of(result)
    if period is not None:
        period = check_period(periods.index, period)
    if not is_timed(table):
        return table
    if period is not None:
        return in_period(table, periods, period)
    return over_periods(name, table, periods, units_of(result))


def in_period(table: pd.DataFrame, periods: pd.DataFrame, period: str) -> pd.DataFrame:
    chosen = table.index.get_level_values("period") == check_period(periods.index, period)
    return table[chosen].droplevel("period")


def over_periods(name: str, table: pd.DataFrame, periods: pd.DataFrame, units: Units) -> pd.DataFrame:
    """Money in weighted totals, prices and HHI as means by consumption, and all else as means over time."""
    rows = list(range(1, table.index.nlevels))
    when = periods.index.get_indexer(table.index.levels[0])[table.index.codes[0]]
    weight = periods["weight"].to_numpy(float)[when]
    time = expected_durations(periods).to_numpy(float)[when]
    groups = table.groupby(level=rows, sort=False)
    whole, row = groups.head(1).droplevel("period").copy(), groups.ngroup().to_numpy()

    def total(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(row, weights * np.where((weights > 0) & ~np.isnan(values), values, 0), len(whole))

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return total(values, weights) / total(1.0 * ~np.isnan(values), weights)

    for column, cells in table.select_dtypes("number").items():
        values = cells.to_numpy(float)
        if units.kind(column, name) == "money":
            whole[column] = total(values, weight)
        elif name == "markets" and column in ("price", "hhi", "mhhi"):
            paid = mean(values, time * table["quantity"].to_numpy(float))
            whole[column] = np.where(np.isnan(paid), mean(values, time), paid)
        else:
            whole[column] = mean(values, time)
    return whole


def time_shares(result: Result, period: str | None = None) -> np.ndarray:
    """How much each period counts in a mean over time, or in a view of this one period."""
    periods = periods_of(result)
    if period is not None:
        return 1.0 * (periods.index == check_period(periods.index, period))
    return expected_durations(periods).to_numpy() / horizon(result) if len(periods) else np.ones(1)


def horizon(result: Result) -> float:
    """The expected length of all periods, which turns a mean rate into a total."""
    periods = periods_of(result)
    return float(expected_durations(periods).sum()) if len(periods) else 1.0


def market_totals(result: Result) -> pd.DataFrame:
    markets = table_of(result, "markets")
    return (
        markets.assign(quantity=markets["quantity"] * horizon(result))
        if is_timed(result._table("markets"))
        else markets
    )


def firm_totals(result: Result) -> pd.DataFrame:
    return result._table("totals") if is_timed(result._table("firms")) else result._table("firms")


def shows_output(result: Result) -> bool:
    """Under arbitrage, where a firm books its sales is arbitrary. Older result files have only bookings."""
    return result._settings.arbitrage and {"output", "output_value", "output_share"} <= {*firm_totals(result)}


def mean_by_consumption(markets: pd.DataFrame, column: str) -> float:
    served = markets[markets["quantity"] > 0]
    return float(served[column] @ served["quantity"] / served["quantity"].sum()) if len(served) else np.nan


def mean_price_by_period(result: Result) -> pd.Series:
    """By consumption, and NaN for a period in which nothing is sold."""
    sold = result._table("markets")[result._table("markets")["quantity"] > 0]
    paid, quantity = (
        values.groupby(level="period").sum()
        for values in (sold["price"] * sold["quantity"], sold["quantity"])
    )
    return (paid / quantity).reindex(periods_of(result).index)
