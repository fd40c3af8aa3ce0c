"""A comparison for people: what changed in a few sentences, and tables with units and percentages."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nccmodel.display.column_units import Units, plain_words
from nccmodel.display.formatted_table import MAX_ROWS, Column, Grid, names_column
from nccmodel.display.numbers import format_column, percent_change, sum_of_money, without_noise
from nccmodel.display.overview import firm_totals, mean_price_by_period, periods_of, units_of
from nccmodel.display.text import page_html, page_text

if TYPE_CHECKING:
    from nccmodel.studies.compare import Comparison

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
_UNCHANGED = 0.05  # percent; less would be printed as 0.0%
_NAMED = 3  # firms in one sentence


def shared_units(comparison: Comparison) -> Units:
    """Those of the first result, against which the others are set."""
    return units_of(next(iter(comparison.results.values())))


def summary_table(comparison: Comparison) -> pd.DataFrame:
    """A row for each measure, and a column for each result."""
    return comparison.summary[list(MEASURES)].T.rename_axis(index="measure", columns=None)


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


def _summary_grid(comparison: Comparison, plain: bool) -> Grid:
    units, summary = shared_units(comparison), comparison.summary
    rows = [(words, kind, summary[measure].to_numpy()) for measure, (words, kind) in MEASURES.items()]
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
    for _, kind, values in rows:
        if kind == "money":
            cells.append(money[: len(values)])
            del money[: len(values)]
        else:
            cells.append(format_column(values, kind, size[kind]))
        changes.append(format_column(percent_change(values[0], values, size[kind]), "percent"))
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
    details = [
        _detail_grid(name, table, kind, shared_units(comparison), max_rows, plain)
        for name, (table, kind) in detail_tables(comparison).items()
    ]
    return [_summary_grid(comparison, plain), *details]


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
    old, new = format_column([before["price"], after["price"]], "price", units.sizes["price"])
    new, percent = f"{new} {units.price}".strip(), after["price_change_pct"]
    if math.isnan(percent):
        prices = f"Prices go from {old} to {new} on average"
    elif abs(percent) < _UNCHANGED:
        prices = f"Prices stay at {new} on average"
    else:
        prices = f"Prices {_moves(percent, ('rise', 'fall', ''))} on average, from {old} to {new}"
    return f"{prices}, and consumption {_moves(after['quantity_change_pct'])}."


def _on_markets(comparison: Comparison, base: str, label: str) -> str:
    sold = comparison.markets["quantity"]
    served = (sold[base] > 0) & (sold[label] > 0)
    return _range_of_changes("market", comparison.markets["price_change_pct"][label][served])


def _on_periods(comparison: Comparison, base: str, label: str) -> str:
    if (prices := period_prices(comparison)).empty:
        return ""
    changes = percent_change(prices[base], prices[label], shared_units(comparison).sizes["price"])
    return _range_of_changes("period", pd.Series(changes, prices.index))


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
