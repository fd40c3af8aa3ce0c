"""A comparison for people: its sentences, and then its tables with units, changes and bands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.display.column_units import plain_words
from nccmodel.display.formatted_table import MAX_ROWS, Column, Grid, names_column
from nccmodel.display.numbers import format_column, percent_change, without_noise
from nccmodel.display.overview import shows_output
from nccmodel.display.text import page_html, page_text
from nccmodel.maths.functions import Array
from nccmodel.studies.comparison.change_columns import band_of
from nccmodel.studies.comparison.pivotal_firms import pivotal_grids, pivotal_sentences
from nccmodel.studies.comparison.price_index import fixed_weight_prices
from nccmodel.studies.comparison.sentences import about_bands, what_changed
from nccmodel.studies.comparison.side_by_side import (
    SideBySide,
    comparable_prices,
    period_prices,
    shared_units,
    weights_remark,
)
from nccmodel.studies.comparison.winners import accounts_grid, gains_of

# The summary's rows: each one's words and kind of unit.
MEASURES = {
    "price": ("mean price", "price"),
    "quantity": ("consumption", "stock"),
    "hhi": ("concentration (HHI)", "index"),
    "consumer_surplus": ("consumer surplus", "money"),
    "profit": ("profit", "money"),
    "fringe_profit": ("fringes' profit", "money"),
    "operator_rent": ("operator's rent", "money"),
    "tax_revenue": ("tax revenue", "money"),
    "welfare": ("welfare", "money"),
    "deadweight_loss": ("deadweight loss", "money"),
}
_SHOWN_IF_ANY = ("fringe_profit", "operator_rent", "tax_revenue")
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
_WITHOUT_TAKERS = "hhi_without_price_takers"


def detail_tables(comparison: SideBySide) -> dict[str, tuple[pd.DataFrame, str]]:
    """By name: a table with a column for each result, and its kind of unit."""
    tables = {
        name: (getattr(comparison, table)[measure], kind) for name, (table, measure, kind) in DETAILS.items()
    }
    by_period = period_prices(comparison)
    return tables | ({PERIOD_PRICES: (by_period, "price")} if len(by_period) else {})


def _has_price_takers(comparison: SideBySide) -> bool:
    """Whether they make a difference to some HHI, in a result that also has other firms."""
    hhi, without = comparison.summary["hhi"], comparison.summary[_WITHOUT_TAKERS]
    return bool(((without > 0) & (hhi - without >= 1)).any())


def _summary_rows(comparison: SideBySide) -> list[tuple[str, str, str, Array]]:
    """Each one's measure, words, kind of unit and values. Prices as paid are added if they differ."""
    summary, money = comparison.summary, shared_units(comparison).sizes["money"]
    paid = summary["price"]
    fixed = fixed_weight_prices(comparison.results).iloc[0].fillna(paid)
    written = format_column([*fixed, *paid], "price")
    rows = [(measure, words, kind, summary[measure]) for measure, (words, kind) in MEASURES.items()]
    if _has_price_takers(comparison):
        rows.insert(3, (_WITHOUT_TAKERS, "HHI without price takers", "index", summary[_WITHOUT_TAKERS]))
    if written[: len(paid)] == written[len(paid) :]:
        rows[0] = (*rows[0][:3], fixed)
    else:
        rows[:1] = [("price", "price at fixed weights", "price", fixed), ("", _PAID, "price", paid)]
    for measure in ("consumer_surplus", "welfare"):  # their changes are finite even where they are not
        if np.isinf(summary[measure]).any():
            rows.append(("", f"change in {MEASURES[measure][0]}", "money", summary[f"{measure}_change"]))
    return [
        (measure, words, kind, values.to_numpy())
        for measure, words, kind, values in rows
        if measure not in _SHOWN_IF_ANY or without_noise(values, money).any()
    ]


def _changes(values: Array, kind: str, size: float) -> list[str]:
    """From the first value: in points for the HHI, and else in percent."""
    if kind == "index":
        return format_column(values - values[0], "points")
    return format_column(percent_change(values[0], values, size), "percent")


def _bands(
    comparison: SideBySide, label: str, measure: str, kind: str, names: pd.Index | list[str]
) -> list[str]:
    of, written = ("change", "points") if kind == "index" else ("percent", "percent")
    return [
        "" if np.isnan(ends).any() else " to ".join(format_column(ends, written))
        for ends in band_of(comparison, label, measure, names, of)
    ]


def _result_columns(
    comparison: SideBySide,
    cells: list[list[str]],
    changes: list[list[str]],
    bands: dict[str, list[str]],
    unit: str,
    plain: bool,
) -> list[Column]:
    """`cells` and `changes` are by row and then by result."""
    columns = []
    for position, (label, values, change) in enumerate(zip(comparison.results, zip(*cells), zip(*changes))):
        columns.append(Column(label, list(values), unit))
        if position:
            columns.append(Column("Change" if plain else "change", list(change)))
        if any(bands[label]):
            columns.append(Column(f"{100 * comparison.band:.4g}% band", bands[label]))
    return columns


def _summary_grid(comparison: SideBySide, plain: bool) -> Grid:
    units, rows = shared_units(comparison), _summary_rows(comparison)
    money = format_column(
        np.ravel([values for _, _, kind, values in rows if kind == "money"]), "money", units.sizes["money"]
    )
    cells, changes = [], []
    for _, words, kind, values in rows:
        size = units.sizes.get(kind, 0.0)
        if kind == "money":
            cells.append(money[: len(values)])
            del money[: len(values)]
        else:
            cells.append(format_column(values, kind, size))
        changes.append([""] * len(values) if words == _PAID else _changes(values, kind, size))
    bands = {
        label: [_bands(comparison, label, measure, kind, [""])[0] for measure, _, kind, _ in rows]
        for label in comparison.results
    }
    names = [plain_words(words) if plain else words for _, words, _, _ in rows]
    stated = [units.of(kind) for _, _, kind, _ in rows]
    if plain:  # one column fewer, for a narrow screen
        names = [name + f" ({unit})" * bool(unit) for name, unit in zip(names, stated)]
    columns = [
        Column("", names, is_number=False),
        *_result_columns(comparison, cells, changes, bands, "", plain),
    ]
    if any(stated) and not plain:
        columns.append(Column("", stated, is_number=False))
    return Grid("Summary", columns)


def _most_changed(table: pd.DataFrame, max_rows: int | None) -> tuple[pd.DataFrame, list[str]]:
    if max_rows is None or len(table) <= max_rows:
        return table, []
    filled = np.nan_to_num(table.to_numpy(float), posinf=0)
    order = np.argsort(-np.abs(filled - filled[:, :1]).max(axis=1), kind="stable")
    return table.iloc[order[: max_rows // 2]], [
        f"the {max_rows // 2:,} of {len(table):,} rows that change most"
    ]


def _detail_grid(
    comparison: SideBySide,
    title: str,
    measure: str,
    table: pd.DataFrame,
    kind: str,
    max_rows: int | None,
    plain: bool,
) -> Grid:
    units, (table, remarks) = shared_units(comparison), _most_changed(table, max_rows)
    values, size = table.to_numpy(float), units.sizes.get(kind, 0.0)
    cells = np.reshape(format_column(values.ravel(), kind, size), values.shape).tolist()
    changes = [_changes(row, kind, size) for row in values]
    bands = {label: _bands(comparison, label, measure, kind, table.index) for label in comparison.results}
    names = names_column(plain_words(table.index.name) if plain else table.index.name, table.index)
    return Grid(
        title, [names, *_result_columns(comparison, cells, changes, bands, units.of(kind), plain)], remarks
    )


def comparison_grids(
    comparison: SideBySide, max_rows: int | None = MAX_ROWS, plain: bool = False
) -> list[Grid]:
    grids = [_summary_grid(comparison, plain)]
    for name, (table, kind) in detail_tables(comparison).items():
        remark, measure = "", "periods.price" if name == PERIOD_PRICES else ".".join(DETAILS[name][:2])
        if by := PRICES_BY.get(name):
            table, remark = comparable_prices(comparison, by), weights_remark(comparison, by)
        is_output = name == "sales" and all(map(shows_output, comparison.results.values()))
        title = "Output" if is_output else plain_words(name)
        grid = _detail_grid(comparison, title, measure, table, kind, max_rows, plain)
        grids.append(replace(grid, remarks=[remark] * bool(remark) + grid.remarks))
    return grids


def winners_grids(comparison: SideBySide, max_rows: int | None = MAX_ROWS, plain: bool = False) -> list[Grid]:
    if (column := comparison.shown_by) is None:
        return []
    table, units, (base, *others) = comparison.by(column), shared_units(comparison), comparison.results
    return [
        accounts_grid(
            f"Gains and losses by {column}: {label}, against {base}",
            gains_of(table, label),
            units,
            max_rows,
            plain,
        )
        for label in others
    ]


def concentration_grids(
    comparison: SideBySide, max_rows: int | None = MAX_ROWS, plain: bool = False
) -> list[Grid]:
    markets = comparison.markets

    def grid(title: str, measure: str, remarks: list[str]) -> Grid:
        table = markets[measure].where(markets["quantity"] > 0)
        found = _detail_grid(comparison, title, f"markets.{measure}", table, "index", max_rows, plain)
        return replace(found, remarks=remarks + found.remarks)

    hhi = grid("HHI by market", "hhi", ["changes are in points"] * (len(comparison.results) > 1))
    pro_forma = markets["hhi_pro_forma_change"].dropna(axis=1, how="all").reindex(hhi.columns[0].cells)
    for label, change in pro_forma.items():
        header = "Pro forma" if plain else "pro forma"
        hhi.columns.append(
            Column(header + f": {label}" * (len(comparison.results) > 2), format_column(change, "points"))
        )
    if pro_forma.shape[1]:
        hhi.remarks.append(
            "the pro forma change gives the earlier output to its new owners, and ignores other changes"
            if all(result._accounts for result in comparison.results.values())
            else "the pro forma change counts mergers only, as result files do not say who owns plants"
        )
    grids = [hhi]
    if "mhhi" in markets:
        grids.append(grid("Modified HHI", "mhhi", ["it also counts the firms' stakes in each other"]))
    if _has_price_takers(comparison):
        remark = "firms of conduct 0 count in the market's size, but add nothing"
        grids.append(grid("HHI without price takers", _WITHOUT_TAKERS, [remark]))
    return grids


def _page(comparison: SideBySide, max_rows: int | None) -> tuple[list[str], list[str], list[Grid], list[str]]:
    name = next(iter(comparison.results.values()))._settings.name
    head = [f"Comparison for {name}" if name else "Comparison", *filter(None, [about_bands(comparison)])]
    for heading, sentences in what_changed(comparison).items():
        head += ["", f"{heading}:", *(f"  {sentence}" for sentence in sentences)]
    summary, *details = comparison_grids(comparison, max_rows)
    grids = [
        summary,
        *winners_grids(comparison, max_rows),
        *details,
        *concentration_grids(comparison, max_rows),
        *pivotal_grids(comparison, max_rows),
    ]
    return head, comparison.notes, grids, pivotal_sentences(comparison)


def comparison_text(comparison: SideBySide, max_rows: int | None = MAX_ROWS) -> str:
    return page_text(*_page(comparison, max_rows))


def comparison_html(comparison: SideBySide) -> str:
    return page_html(*_page(comparison, MAX_ROWS))
