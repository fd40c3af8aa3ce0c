"""A comparison for people: what changed in a few sentences, and tables with units and percentages."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nccmodel.display.column_units import Units, plain_words
from nccmodel.display.formatted_table import MAX_ROWS, Column, Grid, names_column
from nccmodel.display.numbers import format_column, percent_change, sum_of_money, without_noise
from nccmodel.display.overview import firm_totals, mean_price_by_period, periods_of, units_of
from nccmodel.display.text import page_html, page_text
from nccmodel.studies.comparison.price_index import fixed_weight_prices, price_indexes

if TYPE_CHECKING:
    from nccmodel.studies.comparison.compare import Comparison

# The summary's rows: each one's words and kind of unit.
MEASURES = {
    "price": ("mean price", "price"),
    "quantity": ("consumption", "stock"),
    "hhi": ("concentration (HHI)", "index"),
    "consumer_surplus": ("consumer surplus", "money"),
    "profit": ("profit", "money"),
    "operator_rent": ("operator's rent", "money"),
    "welfare": ("welfare", "money"),
    "deadweight_loss": ("deadweight loss", "money"),
}
# The other tables: where each comes from, and its kind of unit.
DETAILS = {
    "prices": ("markets", "price", "price"),
    "consumption": ("markets", "quantity", "stock"),
    "sales": ("firms", "quantity", "stock"),
    "profits": ("firms", "profit", "money"),
}
PERIOD_PRICES = "mean_price_by_period"  # one more, where all results have the same periods
PRICES_BY = {"prices": "market", PERIOD_PRICES: "period"}
_PAID = "mean price paid"  # its change mixes those of prices and of weights, and is not shown
_UNCHANGED = 0.05  # percent; less would be printed as 0.0%
_NAMED = 3  # firms in one sentence


def shared_units(comparison: Comparison) -> Units:
    """Those of the first result, against which the others are set."""
    return units_of(next(iter(comparison.results.values())))


def detail_tables(comparison: Comparison) -> dict[str, tuple[pd.DataFrame, str]]:
    """By name: a table with a column for each result, and its kind of unit."""
    tables = {
        name: (getattr(comparison, table)[measure], kind) for name, (table, measure, kind) in DETAILS.items()
    }
    by_period = period_prices(comparison)
    return tables | ({PERIOD_PRICES: (by_period, "price")} if len(by_period) else {})


def period_prices(comparison: Comparison) -> pd.DataFrame:
    """Each result's mean price in each period. Empty unless all have the same periods, and several."""
    first, *others = (periods_of(result).index for result in comparison.results.values())
    if len(first) < 2 or not all(map(first.equals, others)):
        return pd.DataFrame()
    return pd.DataFrame({label: mean_price_by_period(result) for label, result in comparison.results.items()})


def comparable_prices(comparison: Comparison, by: str) -> pd.DataFrame:
    """By "market" or "period", at fixed weights. Without sales in common with the first, a result's own."""
    own = comparison.markets["price"] if by == "market" else period_prices(comparison)
    return own if own.empty else fixed_weight_prices(comparison.results, by).reindex(own.index).fillna(own)


def weights_remark(comparison: Comparison, by: str) -> str:
    """Says how those prices are weighted, unless each is a single price."""
    base, first = next(iter(comparison.results.items()))
    several = len(periods_of(first) if by == "market" else comparison.markets) > 1
    return f"means weighted by consumption in {base}" * several


def _price_rows(comparison: Comparison) -> list[tuple[str, str, np.ndarray]]:
    """At fixed weights, and then as paid if that reads differently."""
    paid = comparison.summary["price"]
    fixed = fixed_weight_prices(comparison.results).iloc[0].fillna(paid)
    written = format_column([*fixed, *paid], "price")
    if written[: len(paid)] == written[len(paid) :]:
        return [(MEASURES["price"][0], "price", fixed.to_numpy())]
    return [("price at fixed weights", "price", fixed.to_numpy()), (_PAID, "price", paid.to_numpy())]


def _summary_grid(comparison: Comparison, plain: bool) -> Grid:
    units, summary = shared_units(comparison), comparison.summary
    rows = [(words, kind, summary[measure].to_numpy()) for measure, (words, kind) in MEASURES.items()]
    rows[:1] = _price_rows(comparison)
    for measure in ("consumer_surplus", "welfare"):  # their changes are finite even where they are not
        if np.isinf(summary[measure]).any():
            rows.append(
                (f"change in {MEASURES[measure][0]}", "money", summary[f"{measure}_change"].to_numpy())
            )
    size = {kind: units.sizes.get(kind, 0.0) for _, kind, _ in rows}
    rows = [row for row in rows if row[0] != "operator's rent" or without_noise(row[2], size["money"]).any()]
    money = format_column(
        np.ravel([values for _, kind, values in rows if kind == "money"]), "money", size["money"]
    )
    cells, changes = [], []
    for words, kind, values in rows:
        if kind == "money":
            cells.append(money[: len(values)])
            del money[: len(values)]
        else:
            cells.append(format_column(values, kind, size[kind]))
        change = format_column(percent_change(values[0], values, size[kind]), "percent")
        changes.append([""] * len(values) if words == _PAID else change)
    names = [plain_words(words) if plain else words for words, _, _ in rows]
    stated = [units.of(kind) for _, kind, _ in rows]
    if plain:  # one column fewer, for a narrow screen
        names = [name + f" ({unit})" * bool(unit) for name, unit in zip(names, stated)]
    columns = [Column("", names, is_number=False), *_with_changes(summary.index, cells, changes, "", plain)]
    if any(stated) and not plain:
        columns.append(Column("", stated, is_number=False))
    return Grid("Summary", columns)


def _with_changes(
    labels: Iterable[str],
    cells: Iterable[Iterable[str]],
    changes: Iterable[Iterable[str]],
    unit: str,
    plain: bool,
) -> list[Column]:
    columns = []
    for position, (label, values, change) in enumerate(zip(labels, zip(*cells), zip(*changes))):
        columns.append(Column(label, list(values), unit))
        if position:
            columns.append(Column("Change" if plain else "change", list(change)))
    return columns


def _detail_grid(
    name: str, table: pd.DataFrame, kind: str, units: Units, max_rows: int | None, plain: bool
) -> Grid:
    size, remarks = units.sizes[kind], []
    if max_rows is not None and len(table) > max_rows:
        remarks = [f"the {max_rows // 2:,} of {len(table):,} rows that change most"]
        filled = np.nan_to_num(table.to_numpy(float), posinf=0)
        table = table.iloc[
            np.argsort(-np.abs(filled - filled[:, :1]).max(axis=1), kind="stable")[: max_rows // 2]
        ]
    values = table.to_numpy(float)
    cells = np.reshape(format_column(values.ravel(), kind, size), values.shape).tolist()
    changes = [format_column(row, "percent") for row in percent_change(values[:, :1], values, size)]
    names = names_column(plain_words(table.index.name) if plain else table.index.name, table.index)
    columns = _with_changes(table.columns, cells, changes, units.of(kind), plain)
    return Grid(plain_words(name), [names, *columns], remarks)


def comparison_grids(
    comparison: Comparison, max_rows: int | None = MAX_ROWS, plain: bool = False
) -> list[Grid]:
    grids = [_summary_grid(comparison, plain)]
    for name, (table, kind) in detail_tables(comparison).items():
        remark = ""
        if by := PRICES_BY.get(name):
            table, remark = comparable_prices(comparison, by), weights_remark(comparison, by)
        grid = _detail_grid(name, table, kind, shared_units(comparison), max_rows, plain)
        grids.append(replace(grid, remarks=[remark] * bool(remark) + grid.remarks))
    return grids


def what_changed(comparison: Comparison) -> dict[str, list[str]]:
    """Sentences on each result but the first, under a heading that names both."""
    base, *others = comparison.results
    writers = (
        _on_prices,
        _on_markets,
        _on_periods,
        _on_supply_lost,
        _on_accounts,
        _on_investment,
        _on_merger,
        _on_firms,
    )
    return {
        f"{label}, against {base}": [text for write in writers if (text := write(comparison, base, label))]
        for label in others
    }


def _moves(percent: float, verbs: tuple[str, str, str] = ("rises", "falls", "stays the same")) -> str:
    return verbs[2] if abs(percent) < _UNCHANGED else f"{verbs[int(percent < 0)]} by {abs(percent):,.1f}%"


def _on_prices(comparison: Comparison, base: str, label: str) -> str:
    units, (before, after) = shared_units(comparison), (comparison.summary.loc[row] for row in (base, label))
    if not before["quantity"] or not after["quantity"]:
        return f"Nothing is sold in {label if before['quantity'] else base}."
    fixed = fixed_weight_prices(comparison.results)[label].fillna(after["price"]).iloc[0]
    old, new = format_column([before["price"], fixed], "price", units.sizes["price"])
    new, percent = f"{new} {units.price}".strip(), after["price_index"] - 100
    if math.isnan(percent):
        prices = f"Prices go from {old} to {new} on average"
    elif abs(percent) < _UNCHANGED:
        prices = f"Prices stay at {new} on average"
    else:
        prices = f"Prices {_moves(percent, ('rise', 'fall', ''))} on average, from {old} to {new}"
    weights = f" Both averages weigh prices by consumption in {base}."
    reweighted = len(set(format_column([fixed, after["price"]], "price"))) > 1
    return f"{prices}, and consumption {_moves(after['quantity_change_pct'])}.{weights * reweighted}"


def _on_markets(comparison: Comparison, base: str, label: str) -> str:
    return _range_of_changes("market", comparison.markets["price_index"][label] - 100)


def _on_periods(comparison: Comparison, base: str, label: str) -> str:
    if period_prices(comparison).empty:
        return ""
    return _range_of_changes("period", price_indexes(comparison.results, "period")[label] - 100)


def _range_of_changes(by: str, changes: pd.Series) -> str:
    if changes.count() < 2 or changes.max() - changes.min() < 2 * _UNCHANGED:
        return ""
    low, high = format_column([changes.min(), changes.max()], "percent")
    return f"By {by}, the change runs from {low} ({changes.idxmin()}) to {high} ({changes.idxmax()})."


def _on_supply_lost(comparison: Comparison, base: str, label: str) -> str:
    sold = comparison.markets["quantity"]
    cut_off = sold.index[(without_noise(sold[base]) > 0) & (without_noise(sold[label]) == 0)]
    return (
        f"Nothing is sold any more in {listed(_some(cut_off))}." if len(cut_off) and sold[label].any() else ""
    )


def _on_accounts(comparison: Comparison, base: str, label: str) -> str:
    units, (before, after) = shared_units(comparison), (comparison.summary.loc[row] for row in (base, label))

    def amount(change: float, up: str, down: str, same: str = "") -> str:
        change = float(without_noise(change, units.sizes["money"]))
        if not math.isfinite(change) or not change:
            return same if change == 0 else ""
        return f"{up if change > 0 else down} {sum_of_money(abs(change), units.of('money'))}"

    shares = [
        amount(after["consumer_surplus_change"], "consumers gain", "consumers lose"),
        amount(after["profit_change"], "firms gain", "firms lose"),
        amount(after["operator_rent"] - before["operator_rent"], "the operator gains", "the operator loses"),
    ]
    welfare = amount(
        after["welfare_change"], "welfare rises by", "welfare falls by", "welfare stays the same"
    )
    if abs(after["welfare_change_pct"]) >= _UNCHANGED:
        welfare += f" ({abs(after['welfare_change_pct']):,.1f}%)"
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in (listed(shares), welfare) if text)


def _on_investment(comparison: Comparison, base: str, label: str) -> str:
    units = shared_units(comparison)
    before, after = (
        sum_of_money(np.sum(totals.get("investment", 0.0)), units.of("money"), units.sizes["money"])
        for totals in (firm_totals(comparison.results[result]) for result in (base, label))
    )
    return f"Firms' investment goes from {before} to {after}." * (before != after)


def _on_merger(comparison: Comparison, base: str, label: str) -> str:
    before, after = (comparison.firms["profit"][result] for result in (base, label))
    gone, new = (a.index[a.notna() & b.isna()] for a, b in ((before, after), (after, before)))
    change = percent_change(before[gone].sum(), after[new].sum(), shared_units(comparison).sizes["money"])
    if len(new) != 1 or not np.isfinite(change):
        return ""
    more = f"{abs(change):,.1f}% {'less' if change < 0 else 'more'} than"
    return f"{new[0]} earns {'as much as' if abs(change) < _UNCHANGED else more} {listed(_some(gone))} did."


def _on_firms(comparison: Comparison, base: str, label: str) -> str:
    units, profits = shared_units(comparison), comparison.firms["profit"][[base, label]].dropna(how="all")
    change = (profits[label] - profits[base]).dropna()
    if len(change) < 2:
        return ""
    change[:] = without_noise(change, units.sizes["money"])
    extremes = [
        f"{firm} {verb} most ({sum_of_money(abs(change[firm]), units.of('money'))})"
        for firm, sign, verb in ((change.idxmax(), 1, "gains"), (change.idxmin(), -1, "loses"))
        if sign * change[firm] > 0
    ]
    return f"Of the {'other ' * (len(change) < len(profits))}firms, {listed(extremes)}." * bool(extremes)


def _some(names: pd.Index) -> list[str]:
    return (
        list(names) if len(names) <= _NAMED else [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1:,} others"]
    )


def listed(items: list[str]) -> str:
    *others, last = [item for item in items if item] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _head(comparison: Comparison) -> list[str]:
    name = next(iter(comparison.results.values()))._settings.name
    lines = [f"Comparison for {name}" if name else "Comparison"]
    for heading, sentences in what_changed(comparison).items():
        lines += ["", f"{heading}:", *(f"  {sentence}" for sentence in sentences)]
    return lines


def comparison_text(comparison: Comparison, max_rows: int | None = MAX_ROWS) -> str:
    return page_text(_head(comparison), comparison.notes, comparison_grids(comparison, max_rows), [])


def comparison_html(comparison: Comparison) -> str:
    return page_html(_head(comparison), comparison.notes, comparison_grids(comparison), [])
